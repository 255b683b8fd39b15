"""One loop: a topic gives what its file gives, whatever befalls the process or the broker."""

import pytest
from polars.testing import assert_frame_equal

import engine
from benchmarks.kafka_soak import Round
from replay.simulator import simulate
from tests.commands.live.clients import create, read, send, wait_until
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


def test_a_short_soak_of_kills_and_other_mishaps_changes_nothing(broker, history, spawn, tmp_path):
    soak = Round(broker, tmp_path, seed=1)
    assert soak.play(20, lambda: restart_broker_under_others(broker, history, spawn, tmp_path)) == []
    assert soak.counts["kills"] == 20 and soak.counts["broker restarts"] == 1


def restart_broker_under_others(broker, history, spawn, tmp_path):
    """A restart is slow, so it also shows that an impatient run gives up, and that a worker carries on."""
    create(broker, "others")
    send(broker, "others", loans("before", 5))
    url = broker.url("others")
    impatient = spawn("run", url, "--out", tmp_path / "impatient", "--broker-timeout", 3)
    worker = spawn("score", history, url, "--scores-topic", "others-scores")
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
