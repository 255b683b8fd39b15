"""A live run that continues from a history: its ticks, its refusals and its operation."""

import json
import signal
import time
from datetime import date
from tempfile import TemporaryFile
from urllib.request import ProxyHandler, build_opener

import pytest
from kafka import TopicPartition
from prometheus_client.parser import text_string_to_metric_families

import engine
from engine.commands.live.training import _TrainingProcess
from engine.store.session import Session
from tests.commands.live.broker import PASSWORD, USER, free_ports
from tests.commands.live.clients import admin, create, read, read_json, send, wait_until
from tests.commands.live.events import loan, loans, new_scores

pytestmark = pytest.mark.xdist_group("kafka")


def as_of(out):
    return json.loads((out / "run.json").read_text())["as_of"]


def test_events_from_the_java_console_producer_are_scored_behind_a_login(broker, topic, run, out, monkeypatch):
    create(broker, topic, 2)
    with TemporaryFile("w+") as lines:
        lines.writelines(
            json.dumps(each) + "\n" for each in (loan("weak", credit_score=560), loan("strong", credit_score=810))
        )
        lines.seek(0)
        broker.console_producer(topic, lines)
    monkeypatch.setenv("ENGINE_KAFKA_USERNAME", USER)
    monkeypatch.setenv("ENGINE_KAFKA_PASSWORD", PASSWORD)

    result = run("--sasl", "plain", "--scores-topic", f"{topic}-scores", listener="SASL")

    scores = new_scores(out)
    assert 0 < scores["strong"]["pd"] < scores["weak"]["pd"] < 1
    sent = {each["loan_id"]: each["pd"] for each in read_json(broker, f"{topic}-scores")}
    assert sent == {name: row["pd"] for name, row in scores.items()}
    stored = b"".join(path.read_bytes() for path in out.rglob("*") if path.is_file())
    assert PASSWORD not in result.output and PASSWORD.encode() not in stored


def test_bad_messages_are_set_aside_whole_and_the_stream_goes_on(broker, topic, run, out):
    create(broker, topic, **{"max.message.bytes": "5000000"})
    bad = [b"not json", b"", None, json.dumps(loan("x", ltv=[80])).encode(), b"[" * 5000, b"x" * 2_000_000]
    send(broker, topic, [loan("first"), *bad, loan("last"), loan("last")], max_request_size=5_000_000)

    run("--dead-letter-topic", f"{topic}-dead")

    assert list(new_scores(out)) == ["first", "last"]
    rejected = [json.loads(line) for line in (out / "rejected.jsonl").read_text().splitlines()]
    assert [(each["source"], each["position"]) for each in rejected] == [(f"{topic}/0", n) for n in range(1, 7)]
    assert [each["record"] for each in rejected] == [each if each is None else each.decode() for each in bad]
    letters = read(broker, f"{topic}-dead")
    assert [letter.value for letter in letters] == [each or b"" for each in bad]
    assert [dict(letter.headers)["reason"].decode() for letter in letters] == [each["reason"] for each in rejected]
    totals = engine.open_run(out).totals
    assert (totals["rejected"], totals["duplicates"], totals["read"]) == (6, 1, totals["used"] + 7)


def test_a_dead_letter_too_large_for_its_topic_is_cut_short(broker, topic, run):
    create(broker, topic)
    create(broker, f"{topic}-dead", **{"max.message.bytes": "100000"})
    send(broker, topic, [b"x" * 500_000, b"small"])
    run("--dead-letter-topic", f"{topic}-dead")
    letters = read(broker, f"{topic}-dead")
    assert [("truncated" in dict(each.headers), each.value[:5]) for each in letters] == [
        (True, b"xxxxx"),
        (False, b"small"),
    ]


def test_wild_dates_close_no_ticks(broker, topic, run, out):
    create(broker, topic)
    send(broker, topic, [loan("wild", "2019-01-01"), *loans("a", 5), loan("wilder", "2099-01-01")])
    result = run()
    assert as_of(out) == "2003-01-10" and len(new_scores(out)) == 5
    assert "2019-01-01, far ahead" in result.stderr and "held until that time comes: 2" in result.stderr


@pytest.mark.parametrize(("lateness", "late"), [(0, True), (10, False)])
def test_a_late_loan_is_scored_and_marked_unless_it_is_within_the_allowance(
    broker, topic, command, spawn, out, lateness, late
):
    create(broker, topic)
    send(broker, topic, [loan("january"), *loans("february", 3, "2003-02-05")])
    process = spawn(*command("--lateness", lateness, "--checkpoint-every", 0.1))
    wait_until(lambda: "january" in new_scores(out), process)
    assert ("february0" in new_scores(out)) == late
    send(broker, topic, [loan("straggler", "2003-01-31"), *loans("later", 3, "2003-02-11")])

    scores = wait_until(lambda: "later2" in (scores := new_scores(out)) and scores, process)

    assert scores["straggler"]["late"] == late and not scores["february0"]["late"]
    assert scores["straggler"]["model"] == scores["february0" if late else "january"]["model"]
    assert scores["february0"]["model"] != scores["january"]["model"]
    process.terminate()
    assert process.wait(60) == 0 and ("Late events" in process.log.read_text()) == late


def test_a_running_training_process_passes_idle_partitions_serves_metrics_and_stops_cleanly(
    broker, topic, command, spawn, cli, run, out
):
    create(broker, topic, 2)
    (port,) = free_ports(1)
    flags = ["--scores-topic", f"{topic}-scores", "--idle", 1]
    process = spawn(*command(*flags, "--metrics-port", port))
    send(broker, topic, [loan("a"), b"junk", loan("b", "2003-02-01")])
    wait_until(lambda: len(read(broker, f"{topic}-scores")) == 2, process)
    assert as_of(out) == "2003-01-31"

    def metrics():
        text = build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics").read().decode()
        samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
        return {sample.name.removeprefix("vintage_engine_"): sample.value for sample in samples}

    wait_until(lambda: metrics().get("watermark_seconds") == (date(2003, 2, 1) - date(1970, 1, 1)).total_seconds())
    found = metrics()
    assert [found[name] for name in ("events_total", "scores_total", "rejected_total", "lag")] == [3, 2, 1, 0]
    assert found["broker_up"] == 1 and 0 <= found["model_age_seconds"] < 600
    assert {"alarms_total", "events_per_second", "late_events_total", "clock_held_seconds"} <= found.keys()
    assert f"Metrics are at http://127.0.0.1:{port}/" in process.log.read_text()
    assert "Another process is running" in run(*flags, status=2).stderr

    send(broker, topic, [loan("c", "2003-02-02")])
    wait_until(lambda: metrics()["events_total"] == 4, process)
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 0 and "Stopped" in process.log.read_text()
    assert list(new_scores(out)) == ["a", "b", "c"] and len(read(broker, f"{topic}-scores")) == 3

    assert "--lateness was 0, and is now 3" in run(*flags, "--lateness", 3, status=2).stderr
    send(broker, topic, [loan("d", "2003-02-03")], partition=1)
    run(*flags)
    assert sorted(each["loan_id"] for each in read_json(broker, f"{topic}-scores")) == list("abcd")


class Crash(BaseException):
    pass


@pytest.mark.parametrize("stored", [False, True])
def test_a_crash_on_either_side_of_the_checkpoint_sends_each_score_once(broker, topic, run, out, monkeypatch, stored):
    create(broker, topic)
    send(broker, topic, loans("a", 50))
    run("--scores-topic", f"{topic}-scores")
    send(broker, topic, loans("b", 50))
    checkpoint, loans_before = Session.checkpoint, engine.open_run(out).totals["loans"]

    def crash(session, position, wait=True):
        sending = session.totals["loans"] > loans_before
        if stored or not sending:
            checkpoint(session, position)
        if sending:
            raise Crash  # The scores are on the broker, in a transaction that is still open.

    with monkeypatch.context() as patch, pytest.raises(Crash):
        patch.setattr(Session, "checkpoint", crash)
        run("--scores-topic", f"{topic}-scores")
    assert len(new_scores(out)) == (100 if stored else 50) and len(read(broker, f"{topic}-scores")) == 50

    run("--scores-topic", f"{topic}-scores")
    sent = [each["loan_id"] for each in read_json(broker, f"{topic}-scores")]
    assert len(sent) == 100 and sorted(sent) == sorted(new_scores(out))


def test_a_rebuild_longer_than_the_transaction_may_last_loses_nothing(broker, topic, run, out, monkeypatch):
    create(broker, topic)
    send(broker, topic, [*loans("a", 5), *loans("b", 5, "2003-02-10")])
    send_scores = _TrainingProcess._send

    def send_then_stall(process, scores):
        send_scores(process, scores)
        if scores and scores[0].loans["loan_id"][0] == "a0":
            time.sleep(3)

    monkeypatch.setattr("engine.commands.live.outbox.TRANSACTION_SECONDS", 1.5)
    monkeypatch.setattr(_TrainingProcess, "_send", send_then_stall)
    result = run("--scores-topic", f"{topic}-scores")
    assert "Trying again" in result.stderr
    sent = [each["loan_id"] for each in read_json(broker, f"{topic}-scores")]
    assert len(sent) == 10 and sorted(sent) == sorted(new_scores(out))


def test_a_missing_topic_is_named_and_not_created(broker, topic, run, out):
    create(broker, f"{topic}s")
    assert f"no topic '{topic}' at {broker.host()}. Did you mean '{topic}s'?" in run(status=2).stderr
    with admin(broker) as client:
        assert topic not in client.list_topics() and not out.exists()


def test_the_source_cannot_also_take_the_scores(topic, run):
    assert "both the source and --scores-topic" in run("--scores-topic", topic, status=2).stderr


def test_an_aged_out_offset_stops_the_run_until_the_gap_is_accepted(broker, topic, run, out):
    create(broker, topic)
    send(broker, topic, loans("a", 2))
    run()
    send(broker, topic, loans("b", 4))
    with admin(broker) as client:
        client.delete_records({TopicPartition(topic, 0): 5})

    assert f"Offsets 2 to 4 of partition 0 of the topic '{topic}' aged out" in run(status=2).stderr
    assert "skipped" in run("--skip-expired").stderr
    assert list(new_scores(out)) == ["a0", "a1", "b3"]
    run()
    assert json.loads((out / "run.json").read_text())["skipped_offsets"] == [
        {"source": f"{topic}/0", "first": 2, "last": 4}
    ]
    assert engine.open_run(out).decisions["type"][-1] == "skipped"


def test_a_topic_made_again_is_not_resumed(broker, topic, run):
    create(broker, topic)
    run()
    with admin(broker) as client:
        client.delete_topics([topic])
        wait_until(lambda: topic not in client.list_topics())
    create(broker, topic)
    assert "holds a run of other data" in run(status=2).stderr


def test_events_after_the_as_of_date_are_not_read(broker, topic, run, out):
    create(broker, topic)
    send(broker, topic, [loan("in"), b"junk", *loans("out", 3, "2003-01-21")])
    assert "3 events are dated after 2003-01-20" in run("--as-of", "2003-01-20").stderr
    assert list(new_scores(out)) == ["in"] and engine.open_run(out).totals["rejected"] == 1
