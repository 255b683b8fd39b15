from datetime import date

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

import replay


def test_loans_default_and_roll_as_often_as_the_truth_says():
    tape = replay.simulate_tape(30_000, drift="stable", years=2, default_rate=0.05)
    behind = pl.col("days_past_due")
    rows = (
        tape.rows.hstack(tape.truth["true_pd", "true_hazard"])
        .with_columns(
            defaults=pl.when(behind >= 90).then("period").backward_fill().over("loan_id"),
            worse=(behind.shift(-1) > behind).over("loan_id"),
            first=pl.col("loan_id").is_first_distinct(),
        )
        .filter(pl.col("true_pd").is_not_null(), pl.col("period") <= date(2000, 3, 31))
        .with_columns(bad=(pl.col("defaults") <= pl.col("period").dt.offset_by("1y").dt.month_end()).fill_null(False))
    )
    assert abs(rows.filter("first")["true_pd"].mean() / 0.05 - 1) < 0.05
    for days in (0, 30, 60):
        # One row for each loan, so that the outcomes are independent.
        own = rows.filter(behind == days).unique("loan_id", keep="first")
        for seen, true in (("bad", own["true_pd"]), ("worse", own["true_hazard"])):
            assert abs(own[seen].sum() - true.sum()) < 3.5 * np.sqrt((true * (1 - true)).sum())
    assert set(tape.rows["status"]) == {"current", "late", "default", "repaid", "written_off"}


def test_the_store_holds_the_same_tape(tmp_path):
    tape, store = replay.simulate_tape(200, 3, years=1), replay.write_tape(tmp_path, 200, 3, years=1)
    assert (store.as_of, store.settings) == (tape.as_of, tape.settings)
    assert_frame_equal(pl.read_parquet(tmp_path / "*.parquet"), tape.rows)
    assert_frame_equal(pl.read_parquet(tmp_path / "_truth/*.parquet"), tape.truth)
