"""Schema registries on loopback: a stand-in that can fail at will, and Apicurio Registry, fetched by Maven."""

import json
import re
import shutil
import tarfile
import threading
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

from tests.commands.live.broker import QUICK_JVM, run_tool
from tests.servers import CACHE, Server

APICURIO = "2.3.1.Final"


class StandIn:
    """The part of Confluent's REST interface that serialisers use. With a `status`, it answers everything so."""

    def __init__(self, login=None):
        self.login, self.status = login, None
        self.schemas, self.subjects = [], {}

    def __enter__(self):
        registry = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("Content-Length") or 0))
                path = unquote(self.path.partition("?")[0])
                status, answer = registry.answer(path, body and json.loads(body), self.headers["Authorization"])
                self.send_response(status)
                self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
                self.end_headers()
                self.wfile.write(json.dumps(answer).encode())

            do_POST = do_GET

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def add(self, subject, **schema):
        """Register a schema, and give the frame of its messages."""
        schema = {"schemaType": "AVRO", "references": []} | {key: value for key, value in schema.items() if value}
        if schema not in self.schemas:
            self.schemas.append(schema)
        number, versions = self.schemas.index(schema) + 1, self.subjects.setdefault(subject, [])
        if number not in versions:
            versions.append(number)
        return b"\0" + number.to_bytes(4)

    def answer(self, path, body, login):
        if status := self.status or (self.login != login and 401):
            return status, {"error_code": status, "message": "no"}
        if found := re.fullmatch(r"/schemas/ids/(\d+)", path):
            known = 0 < int(found[1]) <= len(self.schemas)
            return (200, self.schemas[int(found[1]) - 1]) if known else (404, {"error_code": 40403})
        if not (found := re.fullmatch(r"/subjects/([^/]+)(/versions)?(?:/(\d+))?", path)):
            return 404, {"error_code": 404}
        subject, versions = found[1], self.subjects.get(found[1], [])
        if found[3]:
            return 200, self.schemas[versions[int(found[3]) - 1] - 1]
        if found[2]:
            return 200, {"id": int.from_bytes(self.add(subject, **body))}
        same = [number for number in versions if self.schemas[number - 1]["schema"] == body["schema"]]
        return (200, {"id": same[0], **body}) if same else (404, {"error_code": 40403 if versions else 40401})


class Apicurio(Server):
    """It keeps its schemas in memory."""

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}/apis/ccompat/v6"

    def prepare(self):
        home = CACHE / f"apicurio-{APICURIO}"
        self._jar = home / f"apicurio-registry-app-{APICURIO}-runner.jar"
        if not (home / "installed").exists():
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy"
            artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{APICURIO}:tar.gz:all"
            run_tool(["mvn", "--quiet", "--batch-mode", goal, artifact, f"-DoutputDirectory={home}"])
            (archive,) = home.glob("*.tar.gz")
            with tarfile.open(archive) as packed:
                packed.extractall(home, **({"filter": "data"} if hasattr(tarfile, "data_filter") else {}))
            archive.unlink()
            (home / "installed").touch()

    def command(self):
        place = ["-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={self.port}"]
        return [shutil.which("java"), *QUICK_JVM, *place, "-jar", self._jar]

    def ready(self):
        try:
            with closing(HTTPConnection("127.0.0.1", self.port, timeout=5)) as connection:
                connection.request("GET", "/apis/ccompat/v6/subjects")
                return connection.getresponse().status == 200
        except (OSError, HTTPException):
            return False
