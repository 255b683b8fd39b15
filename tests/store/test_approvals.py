from datetime import date

import polars as pl

import engine
from engine.commands.sources import open_source
from engine.core.settings.run import RunSettings
from engine.store.session import Session
from tests.books import decisions, small_book

MANUAL = {"policy": "stm", "approve": "manual", "trigger": "schedule", "report": False}


def test_a_challenger_waits_until_approved_and_can_be_rolled_back(cli, tmp_path):
    run = engine.run(small_book(), out=tmp_path / "a", as_of="2003-06-30", **MANUAL)
    assert (run.champion, run.challengers, set(run.scores["model"])) == ("m0001", ["m0002", "m0003"], {"m0001"})
    assert {"passed", "challenger_loss", "champion_loss"} <= decisions(run, "challenger")[0]["evidence"].keys()
    assert "no earlier champion" in cli("rollback", run.folder).stderr
    assert "These do: m0002, m0003" in cli("approve", run.folder, "m0009").stderr

    assert (
        cli("approve", run.folder, "--by", "model risk", "--note", "minute 4").stdout == "m0003 is now the champion.\n"
    )
    record = decisions(run)[-1]
    assert (record["type"], record["replaces"], record["reason"]) == (
        "approval",
        "m0001",
        "approved by model risk: minute 4",
    )
    later = engine.run(small_book(), warm_start=run.folder)
    assert set(later.scores.filter(pl.col("originated") > date(2003, 6, 30))["model"]) == {"m0003"}

    assert cli("rollback", run.folder).exit_code == 0
    assert (engine.open_run(run.folder).champion, engine.open_run(run.folder).challengers) == ("m0001", [])
    assert cli("approve", run.folder).exit_code == 2


def test_a_running_engine_obeys_and_does_not_reweight_a_rollback_away(cli, tmp_path):
    settings = RunSettings.load(policy="hybrid", every=12, trigger="schedule", out=tmp_path / "a")
    with Session(settings, {"name": "live"}) as session:
        for month, events in open_source(small_book(), settings).batches():
            session.advance(month)
            session.accept(events)
            if month == date(2002, 3, 1):
                session.checkpoint(None)
                assert "running engine will" in cli("rollback", settings.out).stdout
            if month == date(2003, 2, 1):
                break
        session.checkpoint(None)
    run = engine.open_run(settings.out)
    (rollback,) = decisions(run, "rollback")
    assert rollback["model"] == decisions(run, "promotion")[1]["replaces"]
    scores = run.scores.filter(pl.col("originated").is_between(date(2002, 4, 1), date(2002, 12, 31)))
    assert set(scores["model"]) == {rollback["model"]} and not list((run.folder / "requests").iterdir())


def test_a_user_with_no_name_is_asked_for_one(cli, tmp_path, monkeypatch):
    run = engine.run(small_book(), out=tmp_path / "a", as_of="2003-06-30", **MANUAL)
    monkeypatch.setattr("getpass.getuser", lambda: {}["uid"])
    assert "Say who decides with --by" in cli("approve", run.folder).stderr
