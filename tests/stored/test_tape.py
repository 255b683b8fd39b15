import shutil
from pathlib import Path

import polars as pl
from polars.testing import assert_frame_equal

import engine
from engine.store.behaviour import latest_rows
from tests.stored.write_tape import LEARNING
from tests.tapes import small_tape

STORED = Path(__file__).parent / "tape-2"


def test_a_stored_behavioural_run_goes_on_with_its_loans_histories(tmp_path):
    old = engine.open_run(shutil.copytree(STORED / "run", tmp_path / "old"))
    tape, flags = STORED / "tape.parquet", small_tape()[1]
    later = engine.run(tape, **flags, warm_start=old.folder, out=tmp_path / "later")
    unbroken = engine.run(tape, **flags, **LEARNING, out=tmp_path / "unbroken")

    assert old.behaviour.height > 500
    assert_frame_equal(later.behaviour.filter(pl.col("date") <= old.behaviour["date"].max()), old.behaviour)
    assert_frame_equal(later.behaviour["loan_id", "date"], unbroken.behaviour["loan_id", "date"])
    assert_frame_equal(*(latest_rows(each.folder).drop("model") for each in (later, unbroken)))
    ours, theirs = later._reader.manifest, unbroken._reader.manifest
    assert (ours["tape"], ours["rolls"]["moves"]) == (theirs["tape"], theirs["rolls"]["moves"])
