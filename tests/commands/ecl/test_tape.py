"""The provision of a tape: balances, arrears, cures, and rows that come later."""

from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import engine
import replay
from tests.commands.ecl.books import QUICK

TERMS = {"term": "term", "rate": "rate", "lgd": 0.3}
COLUMNS = (
    "loan_id",
    "period",
    "originated",
    "days_past_due",
    "balance",
    "status",
    "credit_score",
    "ltv",
    "term",
    "rate",
)


@pytest.fixture(scope="module")
def tape():
    return replay.simulate_tape(5_000, drift="stable", years=3, default_rate=0.1)


def run_of(rows, tape, **settings):
    return engine.run(rows.select(COLUMNS), policy="static", detectors="none", **tape.settings, **settings)


@pytest.fixture(scope="module")
def run(tape):
    return run_of(tape.rows, tape)


@pytest.fixture(scope="module")
def result(run):
    return engine.ecl(run, **TERMS, exposure="balance", backtest=1)


def test_the_pds_are_the_true_ones_in_each_state_of_arrears(tape, result):
    loans = result.loans.join(tape.truth.filter(period=tape.as_of).drop_nulls("true_pd"), on="loan_id")
    means = loans.group_by("days_past_due").agg(pl.col("pd_12m", "true_pd").mean()).sort("days_past_due")
    assert means["days_past_due"].to_list() == [0, 30, 60]
    assert means["pd_12m"].to_list() == pytest.approx(means["true_pd"].to_list(), rel=0.15)


def test_the_latest_row_gives_the_exposure_and_the_history_gives_the_stage(tape, result):
    behind = (pl.col("days_past_due") >= 30).rolling_max(4, min_samples=1).over("loan_id")
    rows = tape.rows.sort("period").with_columns(lately=behind).filter(period=tape.as_of)
    rows = rows.filter(~pl.col("status").is_in(["repaid", "written_off"])).sort("loan_id")
    loans = result.loans.sort("loan_id")
    assert loans.select("loan_id", "exposure").rows() == rows.select("loan_id", "balance").rows()
    stage = pl.when(status="default").then(3).when("lately").then(2).otherwise(1)
    assert loans["stage"].to_list() == rows.select(stage).to_series().to_list()
    assert result.by_reason["reason"].to_list()[1:] == [
        "30 days or more past due",
        "on probation after a cure",
        "in default",
    ]
    moves = result.movement.filter(line="Stage moves").row(0, named=True)
    assert moves["stage_3"] < 0 < moves["stage_2"]
    assert round(result.movement["total"][:-1].sum(), 2) == result.totals["ecl"]


@pytest.mark.parametrize(("step", "day"), [(1, date(2001, 6, 30)), (3, date(2001, 5, 20))])
def test_later_rows_change_nothing_not_even_by_what_they_say_of_earlier_days(tape, step, day):
    number = pl.col("loan_id").str.tail(3).cast(pl.Int32)
    rows = tape.rows.filter(pl.col("period").dt.month() % step == 0, pl.col("period") < date(2002, 1, 1))
    rows = rows.filter((number % 10 > 0) | (pl.col("period") < date(2001, 5, 1)))
    rows = rows.with_columns(balance=pl.when(number == 1).then(-7.0).otherwise("balance"))
    runs = run_of(rows, tape), run_of(rows.filter(pl.col("period") <= day), tape, as_of=day)
    whole, cut = (engine.ecl(run, **TERMS, as_of=day, **QUICK) for run in runs)
    assert_frame_equal(whole.loans, cut.loans, check_exact=True)
    assert set(whole.left_out["reason"]) == {"its balance is negative: -7.0"}


def test_a_cured_loan_that_defaults_again_is_neither_sold_nor_repaid(tape, run, result):
    opening = engine.ecl(run, **TERMS, **QUICK, as_of=result.since).loans.filter(pl.col("stage") < 3)
    defaults = tape.rows.filter(pl.col("period") > result.since, status="default")
    repaid = opening.join(tape.rows.filter(status="repaid"), "loan_id", "semi").join(defaults, "loan_id", "anti")
    lines = dict(result.movement.select("line", "total").iter_rows())
    assert lines["Sold or left out"] == 0
    assert lines["Repayments"] == pytest.approx(-repaid["ecl"].sum(), abs=0.02)
