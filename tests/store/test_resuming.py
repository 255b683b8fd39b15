import errno
import os
import re
import shutil
from datetime import date
from functools import cache
from pathlib import Path

import polars as pl
import pytest

import engine
from connectors import EngineError, InputError
from engine.commands.run import replaying as feeding
from engine.core.settings.run import RunSettings
from engine.store.session import Session
from tests.books import as_events, assert_same_run, small_book

SETTINGS = {"policy": "hybrid", "every": 6, "approve": "auto", "as_of": "2003-03-31", "report": False}


def book():
    return small_book(loans=5_000, years=4)


@cache
def unbroken():
    return engine.run(book(), **SETTINGS)


class Crash(BaseException):
    pass


@pytest.fixture
def failing(monkeypatch):
    """Checkpoint often, and fail the so-manyth call that makes a file lasting or gives it its name."""
    monkeypatch.setattr(feeding, "_CHECKPOINT_LOANS", 500)

    def arrange(calls, error):
        left = [calls]

        def failing_version(real):
            def call(*arguments):
                left[0] -= 1
                if left[0] == 0:
                    raise error
                return real(*arguments)

            return call

        for name in ("fsync", "replace"):
            monkeypatch.setattr(os, name, failing_version(getattr(os, name)))

    return arrange


def test_a_run_that_crashes_again_and_again_ends_as_an_unbroken_one(tmp_path, failing):
    expected, crashes = unbroken(), 0
    for calls in range(3, 10_000, 11):
        failing(calls, Crash())
        try:
            resumed = engine.run(book(), out=tmp_path / "run", **SETTINGS)
            break
        except Crash:
            crashes += 1
    assert crashes >= 6
    assert_same_run(expected, resumed)
    assert resumed.totals == expected.totals and resumed.vintages.equals(expected.vintages)


def test_a_full_disk_is_named_and_what_was_stored_survives(tmp_path, failing):
    expected = unbroken()
    failing(100, OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)))
    with pytest.raises(EngineError, match="the disk is full"):
        engine.run(book(), out=tmp_path / "run", **SETTINGS)
    assert 0 < engine.open_run(tmp_path / "run").loans.height < book().height
    assert_same_run(expected, engine.run(book(), out=tmp_path / "run", **SETTINGS))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return engine.run(book(), out=tmp_path_factory.mktemp("finished"), **SETTINGS).folder


@pytest.fixture
def folder(finished, tmp_path):
    return Path(shutil.copytree(finished, tmp_path / "run"))


def test_a_run_never_overwrites_another(folder):
    before = (folder / "run.json").read_bytes()
    with pytest.raises(InputError, match="--horizon was 12, and is now 6"):
        engine.run(book(), out=folder, horizon=6, **SETTINGS)
    with pytest.raises(InputError, match="a run of other data"):
        engine.run(book()[1:], out=folder, **SETTINGS)
    assert_same_run(unbroken(), engine.run(book(), out=folder, **SETTINGS))
    assert (folder / "run.json").read_bytes() == before


def test_a_second_process_is_refused(tmp_path):
    with (
        Session(RunSettings.load(out=tmp_path), {"name": "first"}),
        pytest.raises(EngineError, match="Another process"),
    ):
        engine.run(book(), out=tmp_path)


@pytest.mark.parametrize(
    "pattern", ["checkpoint/state.json", "checkpoint/twins/*", "ledger/loans-*", "ledger/outcomes-*", "decisions.jsonl"]
)
def test_a_damaged_file_is_named(folder, pattern):
    path = min(folder.glob(pattern))
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match=path.name):
        engine.run(book(), out=folder, **SETTINGS)


@pytest.mark.parametrize("name", ["run.json", "checkpoint/state.json"])
def test_a_newer_format_is_refused_by_name(folder, name):
    text = (folder / name).read_text()
    (folder / name).write_text(re.sub(r'"version": ?\d+', '"version": 99', text, count=1))
    with pytest.raises(InputError, match=r"version 99.*Upgrade"):
        engine.run(book(), out=folder, **SETTINGS)


def test_a_warm_start_in_mid_month_goes_on_as_if_unbroken(tmp_path):
    day, events = date(2001, 9, 17), as_events(book())
    history = engine.run(events.filter(pl.col("date") <= day), out=tmp_path / "history", **SETTINGS | {"as_of": day})
    later = {"warm_start": history.folder, "as_of": SETTINGS["as_of"]}
    assert_same_run(unbroken(), engine.run(events.filter(pl.col("date") > day), **later))
    again = engine.run(book(), **later)
    assert_same_run(unbroken(), again)
    assert again.totals["duplicates"] == history.totals["used"]
    with pytest.raises(InputError, match="--horizon was 12"):
        engine.run(book(), horizon=24, **later)


def test_a_warm_start_will_not_score_loans_with_models_from_their_future(tmp_path):
    old = book().filter(pl.col("originated") < date(2001, 7, 1))
    history = engine.run(old, policy="stm", out=tmp_path / "history", report=False)
    with pytest.raises(InputError, match="would look ahead"):
        engine.run(book(), warm_start=history.folder)
