"""`engine serve` as a process, and a client for it: for the tests and the benchmark."""

import json
import os
import re
import subprocess
import sys
from contextlib import closing, contextmanager
from http.client import HTTPConnection


@contextmanager
def started(*arguments, environment=None, program=("-m", "engine", "serve")):
    """The process, once it listens. It has a `port`."""
    command = [sys.executable, *program, *map(str, arguments), "--port", "0"]
    own = {name: value for name, value in os.environ.items() if name != "ENGINE_SERVE_TOKEN"} | (environment or {})
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=own) as process:
        try:
            said = ""
            while not (listening := re.search(r"Listening on http://127.0.0.1:(\d+)", said)):
                said += (line := process.stderr.readline())
                assert line, said
            process.port = int(listening[1])
            yield process
        finally:
            process.kill()


def connect(port):
    return closing(HTTPConnection("127.0.0.1", port, timeout=60))


def ask(connection, path, body=None, **headers):
    """The status and the answer. A body that is a dict or a list is sent as JSON."""
    body = json.dumps(body) if isinstance(body, dict | list) else body
    connection.request("GET" if body is None else "POST", path, body, headers)
    response = connection.getresponse()
    text = response.read().decode()
    return response.status, json.loads(text) if "json" in response.headers["content-type"] else text


def publish(model, path):
    """Put a model file in place at one stroke."""
    scratch = path.with_suffix(".new")
    scratch.write_bytes(model.read_bytes())
    scratch.replace(path)
