"""A week of operations: nightly runs, topics that change, restored folders and producers that go wrong."""

import json
import random
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise

import pytest
from kafka import KafkaProducer

import engine
from connectors.events import Rejection
from connectors.kafka.errors import AccessDenied
from connectors.kafka.reader import TopicReader
from engine.commands.live.rejections import RejectionWatch
from engine.commands.live.worker import score_topic
from engine.core.settings.score import ScoreSettings
from tests.commands.live.clients import admin, create, read, read_json, send, wait_until
from tests.commands.live.events import book, loan, loans, new_scores

pytestmark = pytest.mark.xdist_group("kafka")


def assert_same(one, other):
    runs = [engine.open_run(each.out) for each in (one, other)]
    assert runs[0].scores["pd"].count() > 300 and runs[0].scores.equals(runs[1].scores)
    assert runs[0].totals == runs[1].totals and runs[0].totals["late"] == 0
    assert (one.out / "decisions.jsonl").read_text() == (other.out / "decisions.jsonl").read_text()


def delete(broker, topic, again=False):
    with admin(broker) as client:
        client.delete_topics([topic])
        wait_until(lambda: topic not in client.list_topics())
    if again:
        create(broker, topic)


def exists(broker, topic):
    with admin(broker) as client:
        return topic in client.list_topics()


@pytest.mark.parametrize("lateness", [0, 6])
def test_nightly_runs_equal_one_long_run_wherever_the_nights_fall(broker, topic, fresh, lateness):
    """One night falls within a month's last day, one after wild dates, and one between an outcome and its loan."""
    events, rng = book(), random.Random(0)
    if lateness:
        events = [
            each
            for at in range(0, len(events), 12)
            for each in rng.sample(events[at : at + 12], len(events[at : at + 12]))
        ]
    last_day = next(at for at, each in enumerate(events) if each["date"] == "2020-05-31") + 1
    july = next(at for at, each in enumerate(events) if each["date"] == "2020-07-01") + 1
    day = events[july + 100]["date"]
    events[july + 100 : july + 100] = [{"type": "defaulted", "loan_id": "Z", "date": day}, loan("Z", day, x=1)]
    events[july + 50 : july + 50] = [loan(f"wild{n}", "2023-01-01", x=1) for n in range(5)]
    create(broker, topic)
    for start, end in pairwise([0, last_day, july, july + 55, july + 106, len(events)]):
        send(broker, topic, events[start:end])
        nightly = fresh(topic, "nightly", "--lateness", lateness)
    assert_same(nightly, fresh(topic, "long", "--lateness", lateness))
    assert engine.open_run(nightly.out).totals["rejected"] == 0


def test_a_night_that_ends_under_an_open_transaction_closes_no_tick(broker, topic, fresh):
    create(broker, topic, 2)
    events = book()
    send(broker, topic, events[::2])
    with KafkaProducer(bootstrap_servers=broker.host(), transactional_id=topic, linger_ms=20) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        for event in events[1::2]:
            producer.send(topic, json.dumps(event).encode(), partition=1)
        producer.flush()
        assert f"transaction is still open on {topic}/1" in fresh(topic, "nightly").stderr
        producer.commit_transaction()
    wait_until(lambda: len(read(broker, topic)) == len(events))
    assert_same(fresh(topic, "nightly"), fresh(topic, "long"))


@pytest.fixture
def following(monkeypatch):
    """Start a live command on a thread, which spares a process its imports. It is stopped when the test ends."""
    stop = threading.Event()

    @contextmanager
    def stop_requests():
        yield stop

    for module in ("training", "worker"):
        monkeypatch.setattr(f"engine.commands.live.{module}.stop_requests", stop_requests)
    with ThreadPoolExecutor() as threads:
        yield threads.submit
        stop.set()


@pytest.mark.parametrize(
    ("process", "ending", "again"),
    [
        ("run", "", False),
        ("run", "", True),
        ("run", "-scores", True),
        ("run", "-dead", False),
        ("score", "", True),
        ("score", "-scores", False),
    ],
)
def test_a_topic_that_is_deleted_stops_the_process_and_is_not_brought_back(
    broker, topic, history, out, following, process, ending, again
):
    create(broker, topic)
    send(broker, topic, loans("a", 3))
    outputs = {"scores_topic": f"{topic}-scores", "dead_letter_topic": f"{topic}-dead"}
    create(broker, outputs["scores_topic"])

    def start():
        if process == "score":
            return following(score_topic, str(history), broker.url(topic), ScoreSettings(**outputs))
        return following(engine.run, broker.url(topic), warm_start=history, out=out, report=False, **outputs)

    running = start()
    wait_until(lambda: running.done() or len(read(broker, f"{topic}-scores")) == 3)
    delete(broker, topic + ending, again)
    assert f"The topic '{topic}{ending}' was deleted" in str(running.exception(60))
    if not again:
        assert f"'{topic}{ending}'" in str(start().exception(60)) and not exists(broker, topic + ending)


def test_a_scores_topic_made_again_between_runs_is_named_and_used(broker, topic, run):
    create(broker, topic)
    send(broker, topic, loans("a", 2))
    run("--scores-topic", f"{topic}-scores")
    delete(broker, f"{topic}-scores", again=True)
    send(broker, topic, loans("b", 1))
    assert "was deleted and made again" in run("--scores-topic", f"{topic}-scores").stderr
    assert [each.key for each in read(broker, f"{topic}-scores")] == [b"b0"]


def test_a_compacted_source_is_named(broker, topic, run, out):
    create(broker, topic, **{"cleanup.policy": "compact,delete"})
    assert f"The topic '{topic}' is compacted" in run().stderr
    assert json.loads((out / "run.json").read_text())["compacted_topics"] == [topic]


def test_a_folder_restored_from_a_backup_repeats_no_score(broker, topic, run, out, tmp_path):
    create(broker, topic)
    flags = ["--scores-topic", f"{topic}-scores"]
    send(broker, topic, loans("a", 5))
    run(*flags)
    shutil.copytree(out, tmp_path / "backup")
    send(broker, topic, loans("b", 5))
    assert "Warning" not in run(*flags).stderr
    shutil.rmtree(out)
    shutil.copytree(tmp_path / "backup", out)
    send(broker, topic, loans("c", 5))

    assert "scores of 5 loans" in (said := run(*flags).stderr) and "older copy" in said
    send(broker, topic, loans("d", 5))
    assert "Warning" not in run(*flags).stderr
    assert sorted(each.key.decode() for each in read(broker, f"{topic}-scores")) == sorted(new_scores(out))


def test_a_login_that_may_not_read_the_scores_is_stopped_by_a_restored_folder(
    broker, topic, run, out, tmp_path, monkeypatch
):
    def denied(_):
        raise AccessDenied

    monkeypatch.setattr(TopicReader, "drain", denied)
    create(broker, topic)
    flags = ["--scores-topic", f"{topic}-scores"]
    run(*flags)
    shutil.copytree(out, tmp_path / "backup")
    send(broker, topic, loans("a", 5))
    assert "Warning" not in run(*flags).stderr
    shutil.rmtree(out)
    shutil.copytree(tmp_path / "backup", out)
    assert "5 more scores" in run(*flags, status=2).stderr
    assert "may be repeated" in run(*flags, "--take-over").stderr


def test_a_second_run_on_one_scores_topic_is_refused_unless_it_takes_over(broker, topic, history, run, cli, tmp_path):
    create(broker, topic)
    flags = ["--scores-topic", f"{topic}-scores"]
    send(broker, topic, loans("a", 5))
    run(*flags)
    send(broker, topic, loans("b", 2))
    second = ["run", broker.url(topic), "--warm-start", history, "--out", tmp_path / "second", "--until-end", *flags]

    refused = cli(*second, "--no-report")
    assert refused.exit_code == 2 and "another run's scores, of 5 loans" in refused.stderr
    assert cli(*second, "--no-report", "--take-over").exit_code == 0
    assert "another run has written there" in run(*flags).stderr
    assert len(read(broker, f"{topic}-scores")) == 7

    worker = cli("score", history, broker.url(topic), "--until-end", *flags)
    assert "loans may be repeated" in worker.stderr


def test_another_writer_on_the_scores_topic_is_noticed_while_running(broker, topic, history, out, following, caplog):
    create(broker, topic)
    create(broker, scores := f"{topic}-scores")
    send(broker, topic, loans("a", 1))
    following(engine.run, broker.url(topic), warm_start=history, out=out, report=False, scores_topic=scores)
    wait_until(lambda: read(broker, scores))
    send(broker, scores, [b"another's"])
    send(broker, topic, loans("b", 1))
    wait_until(lambda: "Another process is writing" in caplog.text, seconds=30)


def test_a_topic_that_is_nearly_all_rejected_fails_however_often_it_is_tried(broker, topic, run, out):
    create(broker, topic)
    send(broker, topic, [loan("good"), *[b"\0\0\0\0\1avro"] * 30])
    for _ in range(2):
        said = run(status=2).stderr
        assert "30 of the last 31 messages were rejected" in said and "--schema-registry" in said
    assert len((out / "rejected.jsonl").read_text().splitlines()) == 30
    send(broker, topic, loans("mended", 3))
    run()


def test_a_running_process_outlives_a_burst_and_tombstones_but_not_a_lasting_fault():
    now = [0]
    watch = RejectionWatch(0.9, bounded=False, now=lambda: now[0])

    def after(seconds, good, bad, record="x", caught_up=True):
        now[0] += seconds
        watch.count(good + bad, [Rejection("t/0", 0, "no", record)] * bad)
        return watch.verdict(caught_up)

    assert not after(0, 0, 500) and not after(20, 0, 500, caught_up=False) and not after(1, 5000, 0)
    assert not after(60, 0, 0) and not after(1, 0, 500, None) and not after(20, 0, 500, None)
    assert not after(1, 1, 200) and "400 of the last 401" in str(after(11, 0, 200))


def test_a_message_with_none_of_the_model_s_features_is_rejected_when_its_tick_opens(broker, topic, fresh):
    events = book()
    odd = {"empty": {}, "other": {"z": 1}, "null": {"x": None}}
    events[-60:-60] = [
        events[-60] | {"type": "originated", "loan_id": name, "features": own} for name, own in odd.items()
    ]
    create(broker, topic)
    send(broker, topic, events)

    result = fresh(topic, "live", "--dead-letter-topic", f"{topic}-dead")

    assert odd.keys() & set(engine.open_run(result.out).scores["loan_id"]) == {"null"}
    rejected = [json.loads(line) for line in (result.out / "rejected.jsonl").read_text().splitlines()]
    assert {each["record"]["loan_id"]: each["record"]["features"] for each in rejected} == {
        "empty": {},
        "other": {"z": 1},
    }
    assert "none of the model's features" in rejected[0]["reason"] and len(read_json(broker, f"{topic}-dead")) == 2
