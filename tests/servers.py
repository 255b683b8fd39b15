"""Real servers on loopback, for the tests. Their programs come from conda-forge, and are kept."""

import os
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from types import MappingProxyType
from urllib.parse import quote

import pytest
from filelock import FileLock

from tests.commands.live.broker import free_ports

IS_ROOT = os.name == "posix" and os.geteuid() == 0
# Databases refuse to run as root, so root runs every server as nobody, who cannot enter root's home.
NOBODY = 65534
AS_USER = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if IS_ROOT else {}
CACHE = Path("/var/cache" if IS_ROOT else os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "vintage-engine"
# The password needs escaping in a URL.
USER, PASSWORD = "modeller", "s3cret/p@ss:word"
START_SECONDS = 120


def unavailable(reason):
    """Skip the test, or fail it where everything is meant to be installed."""
    (pytest.fail if os.environ.get("ENGINE_TEST_REQUIRE_ALL") == "1" else pytest.skip)(reason)


def programs(package, program):
    """The folder that holds `program`: on PATH, or else in conda-forge's `package`, which is installed once."""
    if found := shutil.which(program):
        return Path(found).resolve().parent
    prefix = CACHE / package
    CACHE.mkdir(parents=True, exist_ok=True)
    with FileLock(CACHE / f"{package}.lock"):
        if not (prefix / "installed").exists():
            if not shutil.which("micromamba"):
                unavailable(f"{program} is not on PATH, and neither is micromamba, which would install it")
            shutil.rmtree(prefix, ignore_errors=True)
            command = ["micromamba", "create", "-qy", "-p", prefix, "--override-channels", "-c", "conda-forge", package]
            done = subprocess.run(command, capture_output=True, text=True, timeout=900)
            if done.returncode:
                unavailable(f"micromamba could not install {package}: {done.stderr}")
            (prefix / "installed").touch()
    return prefix / "bin"


class Server:
    """Use it in a `with`. A subclass gives `command` and `ready`, and `prepare` if its folder must be set up."""

    #: The signal that ends it and its children at once.
    STOP = signal.SIGKILL
    ENVIRONMENT = MappingProxyType({})

    def __enter__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="vintage-engine-server-"))
        (self.port,), self.process = free_ports(1), None
        try:
            if IS_ROOT:
                os.chown(self.folder, NOBODY, NOBODY)
            self.prepare()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder, ignore_errors=True)

    def prepare(self):
        pass

    def launch(self, command):
        """Start one of the server's programs, in its folder and as its user."""
        environment = {"PATH": os.defpath, "HOME": str(self.folder)} | self.ENVIRONMENT
        with (self.folder / "log").open("ab") as log:
            return subprocess.Popen(command, stdout=log, stderr=log, cwd=self.folder, env=environment, **AS_USER)

    def failure(self):
        return RuntimeError(f"{type(self).__name__} did not start:\n{(self.folder / 'log').read_text()}")

    def start(self):
        self.process = self.launch(self.command())
        deadline = time.monotonic() + START_SECONDS
        while not self.ready():
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise self.failure()
            time.sleep(0.05)

    def stop(self):
        """As in a crash. `start` brings it back, on the same port and with the same data."""
        if self.process:
            self.process.send_signal(self.STOP)
            self.process.wait(60)


class PostgreSQL(Server):
    STOP = signal.SIGQUIT

    @property
    def url(self):
        return f"postgresql://{USER}:{quote(PASSWORD, safe='')}@127.0.0.1:{self.port}/postgres"

    def prepare(self):
        self._programs = programs("postgresql", "initdb")
        (self.folder / "password").write_text(PASSWORD)
        options = ["-U", USER, "--pwfile=password", "--auth=scram-sha-256", "-E", "UTF8", "--no-locale", "--no-sync"]
        if self.launch([self._programs / "initdb", "-D", "data", *options]).wait():
            raise self.failure()

    def command(self):
        options = ["-h", "127.0.0.1", "-p", str(self.port), "-k", "", "-F"]
        return [self._programs / "postgres", "-D", "data", *options]

    def ready(self):
        return not subprocess.run(
            [self._programs / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(self.port)]
        ).returncode

    def sql(self, statements, stdin=None):
        """Run them in psql, and return what it prints: CSV with a header. `stdin` feeds a COPY."""
        command = [self._programs / "psql", self.url, "-Xq", "--csv", "-v", "ON_ERROR_STOP=1", "-c", statements]
        done = subprocess.run(command, input=stdin or "", capture_output=True, encoding="utf-8")
        if done.returncode:
            raise RuntimeError(done.stderr)
        return done.stdout


class MinIO(Server):
    ENVIRONMENT = MappingProxyType(
        {"MINIO_ROOT_USER": USER, "MINIO_ROOT_PASSWORD": PASSWORD, "MINIO_BROWSER": "off", "MINIO_UPDATE": "off"}
    )

    @property
    def client_environment(self):
        """What points a client at this server, and keeps it from looking anywhere else for credentials."""
        return {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.port}",
            "AWS_ACCESS_KEY_ID": USER,
            "AWS_SECRET_ACCESS_KEY": PASSWORD,
            "AWS_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }

    def prepare(self):
        self._program = programs("minio-server", "minio") / "minio"

    def command(self):
        return [self._program, "server", "--quiet", "--address", f"127.0.0.1:{self.port}", "data"]

    def ready(self):
        try:
            with closing(HTTPConnection("127.0.0.1", self.port, timeout=5)) as connection:
                connection.request("GET", "/minio/health/cluster")
                return connection.getresponse().status == 200
        except (OSError, HTTPException):
            return False
