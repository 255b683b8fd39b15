import io
import json
import signal
import zipfile
from contextlib import suppress

import polars as pl
import pytest
from kafka.errors import KafkaError

import engine
from connectors.errors import InputError
from connectors.kafka.cluster import Partition
from connectors.kafka.files import unpack
from connectors.kafka.messages import Messages
from engine import load_model
from replay.simulator import simulate
from tests.commands.live.clients import admin, create, read, read_json, send, wait_until
from tests.commands.live.events import loan, loans

pytestmark = pytest.mark.xdist_group("kafka")


def test_killing_one_of_two_workers_loses_no_loan_and_repeats_none(broker, topic, history, spawn):
    create(broker, topic, 4)
    scores = f"{topic}-scores"
    command = ["score", history, broker.url(topic), "--scores-topic", scores, "--group", topic]
    victim, survivor = spawn(*command), spawn(*command)

    with admin(broker) as client:

        def shared():
            with suppress(KafkaError):
                group = client.describe_groups([topic])[topic]
                return group["group_state"] == "Stable" and len(group["members"]) == 2

        wait_until(shared, victim, survivor)
    sent = []
    for turn in range(12):
        sent += (batch := loans(f"{turn}-", 200))
        send(broker, topic, batch, partition=turn % 4)
        if turn == 3:
            wait_until(lambda: len(read(broker, scores)) == 800, victim, survivor)
        if turn == 7:
            victim.kill()
    wait_until(lambda: len(read(broker, scores)) >= len(sent), survivor)
    survivor.send_signal(signal.SIGTERM)
    assert survivor.wait(60) == 0

    found = read_json(broker, scores)
    assert sorted(each["loan_id"] for each in found) == sorted(each["loan_id"] for each in sent)
    model = load_model(history)
    features = pl.DataFrame([dict.fromkeys(model.inputs) | each["features"] for each in sent])
    expected = dict(zip((each["loan_id"] for each in sent), model.score(features)["pd"], strict=True))
    assert {each["loan_id"]: each["pd"] for each in found} == expected


@pytest.mark.parametrize("through", ["folder", "topic"])
def test_a_worker_takes_each_model_that_training_publishes(broker, topic, history, cli, spawn, tmp_path, through):
    create(broker, topic)
    out, scores, models = tmp_path / "live", f"{topic}-scores", f"{topic}-models"
    learn = ["run", broker.url(topic), "--warm-start", history, "--out", out, "--models-topic", models]
    learn += ["--until-end", "--no-report"]
    assert cli(*learn).exit_code == 0
    first = engine.open_run(out).champion
    worker = spawn(
        "score", out if through == "folder" else broker.url(models), broker.url(topic), "--scores-topic", scores
    )
    send(broker, topic, loans("a", 3, "2003-02-03"))
    wait_until(lambda: len(read(broker, scores)) == 3, worker)

    assert cli(*learn).exit_code == 0
    second = engine.open_run(out).champion
    wait_until(lambda: f"Scoring with {second}" in worker.log.read_text(), worker)
    if through == "topic":
        send(broker, models, [b"not a model"])
        wait_until(lambda: f"Scoring goes on with {second}" in worker.log.read_text(), worker)
    send(broker, topic, [loan("b", "2003-02-04", credit_score=580)])
    wait_until(lambda: len(read(broker, scores)) == 4, worker)

    found = read_json(broker, scores)
    assert first != second and [each["model"] for each in found] == [first] * 3 + [second]
    assert cli(*learn).exit_code == 0
    assert found[-1]["pd"] == engine.open_run(out).scores.row(-1, named=True)["pd"] and found[-1]["reason_1"]


def test_a_blend_travels_with_its_members(broker, topic, cli, tmp_path):
    history, models = tmp_path / "history", f"{topic}-models"
    book = simulate(4_000, drift="stable", years=3, default_rate=0.1).loans
    pooled = {
        "policy": "hybrid",
        "pool_learners": "logistic",
        "trigger": "schedule",
        "every": 12,
        "features": "credit_score,ltv",
    }
    engine.run(book, **pooled, as_of="2001-12", out=history, report=False)
    create(broker, topic)
    send(broker, topic, [loan("a", "2002-01-05")])
    live = ["--warm-start", history, "--out", tmp_path / "live", "--models-topic", models, "--no-report"]
    assert cli("run", broker.url(topic), *live, "--until-end").exit_code == 0

    result = cli("score", broker.url(models), broker.url(topic), "--scores-topic", f"{topic}-scores", "--until-end")

    assert result.exit_code == 0, result.stderr
    (sent,) = read_json(broker, f"{topic}-scores")
    assert json.loads((history / "models" / f"{sent['model']}.json").read_text())["kind"] == "blend"
    assert sent["pd"] == engine.open_run(tmp_path / "live").scores["pd"][-1]


@pytest.mark.parametrize("name", ["../outside.json", "{folder}/outside.json", "a/b.json"])
def test_a_published_file_cannot_leave_its_folder(tmp_path, name):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name.format(folder=tmp_path), "{}")
    (tmp_path / "inside").mkdir()
    with pytest.raises(InputError, match="plain names"):
        unpack(Messages({Partition("models", 0): slice(1)}, payloads=[content.getvalue()]), tmp_path / "inside")
    assert not list(tmp_path.rglob("*.json"))


def test_a_worker_stops_at_the_end_and_sets_bad_messages_aside(broker, topic, history, cli):
    create(broker, topic, 2)
    closed = {"type": "closed", "loan_id": "a", "date": "2003-01-20"}
    send(
        broker,
        topic,
        [
            loan("a"),
            loan("b", credit_score="high"),
            closed,
            {**loan("c"), "features": {"other": 1}},
            {**loan("d"), "features": {"credit_score": None}},
        ],
    )
    command = ["score", history, broker.url(topic), "--until-end", "--json"]
    assert "--scores-topic" in cli(*command).stderr
    command += ["--scores-topic", f"{topic}-scores", "--dead-letter-topic", f"{topic}-dead"]

    result = cli(*command)

    assert json.loads(result.stdout) == {"read": 5, "scored": 2, "rejected": 2}
    assert f"offset 1 of {topic}/0" in result.stderr
    assert [each["loan_id"] for each in read_json(broker, f"{topic}-dead")] == ["b", "c"]
    assert json.loads(cli(*command).stdout)["read"] == 0
    assert sorted(each["loan_id"] for each in read_json(broker, f"{topic}-scores")) == ["a", "d"]
