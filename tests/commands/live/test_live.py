"""One loop: a topic gives what its file gives, whatever befalls the process or the broker."""

import json
import random
import signal
import time

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import engine
from replay.simulator import simulate
from tests.commands.live.clients import create, read, read_json, send, send_records, wait_until
from tests.commands.live.events import loans

pytestmark = pytest.mark.xdist_group("kafka")

SBA_COLUMNS = ["--originated", "approved", "--defaulted", "charged_off", "--weight", "weight"]
SBA_TIME = ["--horizon", "36", "--start", "2003-01", "--every", "24", "--no-report"]


def succeeded(result):
    assert result.exit_code == 0, result.stderr


def assert_same_run(live, replayed):
    one, other = engine.open_run(live), engine.open_run(replayed)
    assert one.scores["pd"].count() > 1000 and one.totals["rebuilds"] > 1
    assert_frame_equal(one.scores, other.scores, check_exact=True)
    assert one.totals == other.totals
    assert (live / "decisions.jsonl").read_text() == (replayed / "decisions.jsonl").read_text()
    models = [{path.name: path.read_bytes() for path in (run / "models").iterdir()} for run in (live, replayed)]
    assert models[0] == models[1]


def assert_once_on_the_topic(broker, topic, folder):
    stored = engine.open_run(folder).scores
    sent = pl.DataFrame(read_json(broker, topic), infer_schema_length=None)
    sent = sent.with_columns(pl.col("originated").str.to_date())
    assert stored["loan_id"].is_unique().all()
    assert_frame_equal(sent.sort("originated", "loan_id"), stored, check_exact=True)


@pytest.fixture(scope="module")
def published_sba():
    return set()


# A hybrid rebuild is slow, so here only stm also rebuilds at each alarm.
@pytest.mark.parametrize("policy", ["stm --trigger both", "hybrid --trigger schedule"])
def test_the_sba_loans_give_what_their_replay_gives(broker, cli, real_data, tmp_path, published_sba, policy):
    table, as_of = real_data("sba_loans.csv.gz"), ["--as-of", "2014-08-31"]
    succeeded(
        cli("run", table, *SBA_COLUMNS, *SBA_TIME, *as_of, "--policy", *policy.split(), "--out", tmp_path / "file")
    )
    for partitions in (1, 6):
        url, out = broker.url(f"sba-{partitions}"), tmp_path / str(partitions)
        if url not in published_sba:
            succeeded(cli("publish", table, url, *SBA_COLUMNS, *as_of, "--partitions", partitions))
            published_sba.add(url)
        # The as-of date comes with the topic.
        succeeded(cli("run", url, *SBA_TIME, "--until-end", "--policy", *policy.split(), "--out", out))
        assert_same_run(out, tmp_path / "file")


def test_a_warm_start_gives_what_one_unbroken_replay_gives(broker, topic, cli, tmp_path):
    table, settings = tmp_path / "loans.parquet", ["--policy", "stm", "--every", 6, "--no-report"]
    simulate(6_000, drift="stable", years=5, default_rate=0.08).loans.write_parquet(table)
    succeeded(cli("run", table, *settings, "--out", tmp_path / "whole"))
    succeeded(cli("run", table, *settings, "--as-of", "2001-07-14", "--out", tmp_path / "history"))
    succeeded(cli("publish", table, broker.url(topic), "--since", "2001-07-15", "--partitions", 2))
    live = ["--warm-start", tmp_path / "history", "--until-end", "--no-report", "--out", tmp_path / "live"]
    succeeded(cli("run", broker.url(topic), *live))
    assert_same_run(tmp_path / "live", tmp_path / "whole")
    finished = (tmp_path / "live" / "run.json").read_text()
    succeeded(cli("run", broker.url(topic), *live))
    assert (tmp_path / "live" / "run.json").read_text() == finished


def test_twenty_kills_and_a_broker_restart_change_nothing(broker, topic, cli, spawn, tmp_path):
    """The book is sent a slice at a time, so that every kill meets a process that has work in hand."""
    table, out, scores = tmp_path / "loans.parquet", tmp_path / "live", f"{topic}-scores"
    simulate(12_000, drift="abrupt", years=6, default_rate=0.06).loans.write_parquet(table)
    settings = ["--policy", "stm", "--every", 3, "--no-report"]
    succeeded(cli("run", table, *settings, "--out", tmp_path / "file"))
    succeeded(cli("publish", table, broker.url(f"{topic}-all"), "--partitions", 3))
    records = sorted(read(broker, f"{topic}-all"), key=lambda record: json.loads(record.value)["date"])
    create(broker, topic, 3)
    command = ["run", broker.url(topic), *settings, "--out", out, "--scores-topic", scores, "--idle", 1000]
    command += ["--checkpoint-every", 0.05]

    rng, size = random.Random(0), len(records) // 22
    slices = (records[start : start + size] for start in range(0, len(records), size))

    def stored_more(process):
        began = time.monotonic()
        wait_until(lambda: events_received(out) > before, process)
        return time.monotonic() - began

    def start():
        process = spawn(*command)
        wait_until(lambda: f"into {out}" in process.log.read_text(), process)
        return process

    for kill in range(20):
        send_records(broker, topic, next(slices))
        before = events_received(out)
        process = start()
        # The moments follow the machine's pace: just after a checkpoint, or anywhere in the work that leads to one.
        if kill % 3 == 0:
            pace = stored_more(process)
        if kill == 12:
            restart_broker_under_others(broker, spawn, tmp_path)
            before = events_received(out)
            send_records(broker, topic, next(slices))
            stored_more(process)
        time.sleep(rng.uniform(0, 1.3 * pace if kill % 3 else 0.03))
        process.kill()
        assert process.wait() == -signal.SIGKILL, process.log.read_text()
    send_records(broker, topic, [record for rest in slices for record in rest])
    succeeded(cli(*command, "--until-end"))

    assert_same_run(out, tmp_path / "file")
    assert_once_on_the_topic(broker, scores, out)


def restart_broker_under_others(broker, spawn, tmp_path):
    """A restart is slow, so it also shows that an impatient run gives up, and that a worker carries on."""
    create(broker, "others")
    send(broker, "others", loans("before", 5))
    url = broker.url("others")
    impatient = spawn("run", url, "--out", tmp_path / "impatient", "--broker-timeout", 3)
    worker = spawn("score", tmp_path / "file", url, "--scores-topic", "others-scores")
    wait_until(lambda: events_received(tmp_path / "impatient") and read(broker, "others-scores"), impatient, worker)
    broker.kill()
    try:
        assert impatient.wait(120) == 2 and "Gave up on Kafka after 3 seconds" in impatient.log.read_text()
    finally:
        broker.start()
    send(broker, "others", loans("after", 5))
    wait_until(lambda: len(read(broker, "others-scores")) >= 10, worker)
    worker.terminate()
    assert len({each.key for each in read(broker, "others-scores")}) == len(read(broker, "others-scores")) == 10


def events_received(folder):
    totals = engine.open_run(folder).totals if (folder / "run.json").exists() else {"read": 0, "waiting": 0}
    return totals["read"] + totals["waiting"]
