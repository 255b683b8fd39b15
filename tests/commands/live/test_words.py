"""Words among numbers, and input unlike training's, on a real broker."""

import pytest
from polars.testing import assert_frame_equal

import engine
from tests.commands.live.clients import create, read_json, send
from tests.loop.book.test_values import END, RUN, book, saved, scores

pytestmark = pytest.mark.xdist_group("kafka")


def test_a_published_table_gives_the_replays_scores_and_a_worker_warns(broker, topic, cli, tmp_path):
    path = saved(book(), tmp_path)
    replay = engine.run(path, out=tmp_path / "replay", **RUN)
    create(broker, topic, 1)
    assert cli("publish", path, broker.url(topic), "--horizon", 6).exit_code == 0
    flags = ["--policy", "ltm", "--horizon", 6, "--window", 6, "--detectors", "none", "--no-report", "--until-end"]
    result = cli("run", broker.url(topic), *flags, "--out", tmp_path / "live")
    assert result.stderr.count("holds words among its numbers") == 1
    assert_frame_equal(scores(engine.open_run(tmp_path / "live")), scores(replay))

    create(broker, f"{topic}-new", 1)
    features = {"bureau": "NO HIT", "rate": 25, "owner": 1, "zone": 2}
    new = [{"type": "originated", "loan_id": f"N{n}", "date": str(END), "features": features} for n in range(30)]
    send(broker, f"{topic}-new", new)
    result = cli("score", replay.folder, broker.url(f"{topic}-new"), "--until-end", "--scores-topic", f"{topic}-scores")
    assert result.stderr.count("'rate' is typically 25") == 1
    meant = engine.load_model(replay.folder).score_one(features | {"owner": "Y", "zone": "02"})
    given = {(each["pd"], each["unseen"]) for each in read_json(broker, f"{topic}-scores")}
    assert given == {(meant["pd"], None)}


def test_a_kind_that_the_first_loan_gave_wrongly_is_named_after_a_restart(broker, topic, fresh):
    def row(number, **features):
        return {"loan_id": number, "originated": f"2020-0{1 + number // 100}-10", "zip": "00501", **features}

    create(broker, topic, 1)
    send(broker, topic, [row(0, bureau="NO HIT", grade=1, ltv=80, named=1)])
    fresh(topic, "live", "--numeric", "named")
    later = [row(n, bureau=n, grade="ABC"[n % 3], ltv=n if n % 9 else "?!", named="A") for n in range(1, 300)]
    send(broker, topic, later)
    said = [line for line in fresh(topic, "live", "--numeric", "named").stderr.splitlines() if "a replay" in line]
    assert len(said) == 2
    assert "'bureau' is read as categories" in said[0] and "'grade' is read as numbers" in said[1]
