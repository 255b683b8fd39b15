import asyncio
import json
import os
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import jsonschema
import pytest
from prometheus_client.parser import text_string_to_metric_families

import engine
from connectors import InputError
from engine.commands.serve import serving
from engine.commands.serve.answers import answer
from engine.commands.serve.application import Application
from engine.commands.serve.audit import AuditLog
from engine.commands.serve.champion import Champion
from engine.commands.serve.settings import ServeSettings
from engine.store.transaction import MANIFEST
from tests.books import FEATURES, small_book
from tests.commands.serve.running import ask, connect, publish, started

TOKEN = {"Authorization": "Bearer open-sesame"}
LOANS = small_book().select(FEATURES).head(50).to_dicts()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("served") / "run"
    rules = {"rules": {"secured": "ltv <= 150"}, "lgd_learner": "linear"}
    return engine.run(small_book(), policy="stm", trigger="schedule", out=out, report=False, **rules)


@pytest.fixture(scope="module")
def server(run):
    log = run.folder.with_name("requests.jsonl")
    flags = ("--log", log, "--max-bytes", 50_000, "--max-loans", 200, "--refresh", 0.02)
    with started(run.folder, *flags, environment={"ENGINE_SERVE_TOKEN": "open-sesame"}) as process:
        process.log = log
        yield process


@pytest.fixture
def client(server):
    with connect(server.port) as connection:
        yield lambda path, body=None, **headers: ask(connection, path, body, **TOKEN | headers)


def figures(text):
    samples = (sample for family in text_string_to_metric_families(text) for sample in family.samples)
    return {(each.name.removeprefix("vintage_engine_"), *each.labels.values()): each.value for each in samples}


def wait_until(holds):
    deadline = time.monotonic() + 60
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def test_it_answers_as_the_batch_does_and_as_its_description_says(client, run):
    model = engine.load_model(run.folder)
    expected = model.score(small_book().head(50)).drop("rejected").to_dicts()
    assert client("/score", LOANS[0]) == (200, expected[0]) and expected[0]["lgd"]
    assert client("/score", LOANS * 4) == (200, expected * 4) and client("/score", []) == (200, [])
    pieces = iter([b"\xef\xbb\xbf", *json.dumps(LOANS[0], indent=1).upper().encode().splitlines(keepends=True)])
    assert client("/score", pieces)[0] == 200

    schemas = client("/openapi.json")[1]["components"]["schemas"]
    assert schemas["Loan"]["required"] == list(model.inputs) == list(client("/model")[1]["inputs"])
    jsonschema.validate(LOANS[0], schemas["Loan"])
    jsonschema.validate(expected[0], schemas["Score"] | {"additionalProperties": False})
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(LOANS[0] | {"ltv": [80]}, schemas["Loan"])


@pytest.mark.parametrize(
    ("body", "status", "said"),
    [
        (b"", 400, "not JSON"),
        (b'{"ltv": NaN}', 400, '"ltv": NaN'),
        (b"[" * 20_000, 400, "not JSON"),
        (json.dumps(LOANS[0]).encode("utf-16"), 400, "UTF-8"),
        (b"7", 422, "number is not a loan"),
        (b"[" * 900 + b"]" * 900, 422, "is not a loan"),
        ({name: value for name, value in LOANS[0].items() if name != "ltv"}, 422, "'ltv', which is absent"),
        (LOANS[0] | {"ltv": "high" * 5_000}, 422, "'ltv' is numeric"),
        (LOANS[0] | {"ltv": {"value": 80}}, 422, "'ltv' holds a dict"),
        (LOANS[0] | {"ltv": [1, "a", {}]}, 422, "'ltv' holds a list"),
        ([LOANS[0], LOANS[0] | {"ltv": 200}], 422, "index 1: The loan breaks the rule 'secured'"),
        ([{}] * 201, 413, "--max-loans"),
        (b" " * 50_001, 413, "--max-bytes"),
        ((b" " * 1_000,) * 51, 413, "--max-bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_is_refused_with_its_cause_and_the_connection_serves_on(client, body, status, said):
    refused, error = client("/score", body)
    assert refused == status and said in error["error"] and len(error["error"]) < 600
    assert client("/score", LOANS[0])[0] == 200


def test_only_health_needs_no_token(client):
    for wrong in ("", "Bearer open", "Basic open-sesame"):
        pages = [client(path, Authorization=wrong)[0] for path in ("/health", "/model", "/metrics", "/openapi.json")]
        assert pages == [200, 401, 401, 401] and client("/score", LOANS[0], Authorization=wrong)[0] == 401
    assert [client("/score")[0], client("/model", {})[0], client("/scores")[0]] == [405, 405, 404]


def test_the_log_and_the_metrics_hold_each_request(client, server):
    before = figures(client("/metrics")[1])
    server.log.rename(server.log.with_suffix(".old"))
    wait_until(server.log.exists)
    time.sleep(0.05)
    _, scores = client("/score", json.dumps(LOANS[:3], indent=2), **{"X-Request-ID": "A-17"})
    _, error = client("/score", b"{\n\xff")
    lines = [json.loads(line) for line in server.log.read_text().splitlines()]
    assert [(line["request_id"], line["status"], line["request"], line["answer"]) for line in lines] == [
        ("A-17", 200, LOANS[:3], scores),
        (None, 400, "{\n\ufffd", error),
    ]
    assert "sesame" not in server.log.read_text() and server.log.stat().st_mode & 0o077 == 0
    after = figures(client("/metrics")[1])
    counts = [("requests_total", "200"), ("requests_total", "400"), ("scores_total",), ("request_seconds_count",)]
    assert [after[key] - before.get(key, 0) for key in counts] == [1, 1, 3, 2]


def test_it_follows_a_rollback(client, run):
    before = client("/health")[1]["model"]
    engine.rollback(run.folder)
    name = engine.open_run(run.folder).champion
    assert name != before
    wait_until(lambda: client("/score", LOANS[0])[1]["model"] == name)
    assert figures(client("/metrics")[1])["model_changes_total",] == 1


def test_no_request_fails_while_the_champion_changes_100_times_and_sigterm_ends_it_cleanly(run, tmp_path):
    files = [file for file in sorted((run.folder / "models").iterdir()) if b'"kind":"scorecard"' in file.read_bytes()][
        :2
    ]
    models = [engine.load_model(file) for file in files]
    expected = {model.name: [model.score_one(loan) for loan in LOANS[:3]] for model in models}
    path, done = tmp_path / "champion.json", threading.Event()
    publish(files[0], path)

    def load():
        seen = set()
        with connect(server.port) as connection:
            while not done.is_set():
                status, scores = ask(connection, "/score", LOANS[:3])
                assert status == 200 and scores == expected[scores[0]["model"]]
                seen.add(scores[0]["model"])
        return seen

    with started(path, "--refresh", 0.001) as server, ThreadPoolExecutor() as threads, connect(server.port) as watcher:
        clients = [threads.submit(load) for _ in range(2)]
        try:
            for change in range(1, 101):
                publish(files[change % 2], path)
                wait_until(lambda: ask(watcher, "/health")[1]["model"] == models[change % 2].name)  # noqa: B023
            path.write_text("damaged")
            assert any("Scoring goes on" in line for line in server.stderr)
        finally:
            done.set()
        assert [each.result() for each in clients] == [set(expected)] * 2

        body = json.dumps(LOANS[0]).encode()
        watcher.putrequest("POST", "/score")
        watcher.putheader("Content-Length", len(body))
        watcher.endheaders(body[:5])
        time.sleep(0.1)
        server.send_signal(signal.SIGTERM)
        wait_until(lambda: not _listens(server.port))
        watcher.send(body[5:])
        assert json.load(watcher.getresponse()) == expected[models[0].name][0]
        assert server.wait(30) == 0 and "Traceback" not in server.stderr.read()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_a_list_for_a_slow_model_is_scored_as_its_loans_would_be_alone(tmp_path):
    model = engine.load_model(
        engine.run(small_book(), policy="static", learner="logistic", out=tmp_path, report=False).folder
    )
    loans = [*LOANS[:3], LOANS[3] | {"ltv": None, "state": "??"}]
    for each in (loans, [*loans, LOANS[4] | {"ltv": "80", "state": 1}]):
        assert json.loads(answer(model, json.dumps(each).encode(), 9)[1]) == [model.score_one(loan) for loan in each]
    words = [loan | {"ltv": text} for loan, text in zip(LOANS, ("80", "high", "90"), strict=False)]
    assert json.loads(answer(model, json.dumps(words).encode(), 9)[1])["index"] == 1


def posted(application, body):
    """The status of one request, with no server."""
    sent = []

    async def receive():
        return {"type": "http.request", "body": json.dumps(body).encode()}

    async def send(message):
        sent.append(message)

    asyncio.run(application({"path": "/score", "method": "POST", "headers": [], "client": None}, receive, send))
    return sent[0]["status"]


def test_nothing_is_scored_with_no_model_or_with_a_full_disk(run, tmp_path, monkeypatch):
    champion, log = Champion(str(run.folder), ServeSettings()), tmp_path / "log"
    application = Application(champion, ServeSettings(), None, AuditLog(log))
    assert posted(application, LOANS[0]) == 503
    with champion.followed():
        pass
    room = iter([lambda file, line: os.write(file, line[:20])])

    def write(file, line):
        for partly in room:
            return partly(file, line)
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("engine.commands.serve.audit.os", SimpleNamespace(write=write))
        assert posted(application, LOANS[0]) == 503
    assert posted(application, LOANS[0]) == 200
    assert [json.loads(line)["status"] for line in log.read_text().splitlines()[::2]] == [503, 200]


def test_other_machines_are_served_only_with_a_token_or_when_asked(monkeypatch):
    monkeypatch.setenv("ENGINE_SERVE_TOKEN", " ")
    assert [serving.token_for(ServeSettings(host=host)) for host in ("127.0.0.1", "::1", "localhost")] == [None] * 3
    for host in ("0.0.0.0", "::", "0", "localhost.example"):
        with pytest.raises(InputError, match="ENGINE_SERVE_TOKEN"):
            serving.token_for(ServeSettings(host=host))
    assert serving.token_for(ServeSettings(host="0.0.0.0", allow_anonymous=True)) is None
    monkeypatch.setenv("ENGINE_SERVE_TOKEN", "secret\n")
    assert serving.token_for(ServeSettings(host="0.0.0.0", allow_anonymous=True)) == "secret"


def test_a_server_that_cannot_start_says_why(cli, run, server, monkeypatch):
    taken = ("--port", server.port)
    assert "Choose another --port" in cli("serve", run.folder, *taken).stderr
    assert "Cannot read absent.json" in cli("serve", "absent.json", *taken).stderr
    assert "not a log of requests" in cli("serve", run.folder, *taken, "--log", run.folder / MANIFEST).stderr
    assert "For HTTPS, put a proxy" in cli("serve", run.folder, *taken, "--tls").stderr
    monkeypatch.setattr(serving, "find_spec", lambda _: None)
    assert "pip install '.[serve]'" in cli("serve", run.folder, *taken).stderr
