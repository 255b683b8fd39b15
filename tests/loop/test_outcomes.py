"""What counts as bad, when it counts, and what becomes of events that cannot be used."""

import json
from datetime import date

import polars as pl
import pytest

import engine
from tests.books import as_events, card, decisions, logistic, plain_book, small_book


def run_events(*rows, **settings):
    columns = {"loan_id": pl.String, "type": pl.String, "date": pl.String, "days_past_due": pl.Int64, "x": pl.Float64}
    table = pl.DataFrame([(*row, None, None)[:5] for row in rows], schema=columns, orient="row")
    run = engine.run(table, policy="stm", as_of="2005-12-31", max_rejected=1, **settings)
    assert run.totals["read"] == len(rows) == sum(run.totals[key] for key in ("used", "duplicates", "rejected"))
    return run


def loan(name, day="2001-01-31", x=1.0):
    return name, "originated", day, None, x


def test_good_bad_and_neither_by_hand():
    run = run_events(
        *map(loan, "abcdefgh"),
        loan("young", "2005-06-01"),
        ("a", "defaulted", "2002-01-31"),  # on the day that the horizon ends
        ("b", "defaulted", "2002-02-01"),
        ("c", "status", "2001-08-01", 90),
        ("d", "status", "2001-08-01", 60),
        ("e", "status", "2001-08-01", 29),
        ("f", "closed", "2001-03-01"),
        ("g", "censored", "2001-03-01"),
        ("h", "defaulted", "2003-01-01"),
        ("h", "status", "2001-05-01", 60),
        ("h", "Defaulted", "2001-06-01"),
        ("young", "defaulted", "2005-09-01"),
        indeterminate=30,
    )
    bad = dict(run.loans.select("loan_id", "bad").iter_rows())
    assert bad == {
        "a": True,
        "b": False,
        "c": True,
        "d": None,
        "e": False,
        "f": False,
        "g": None,
        "h": True,
        "young": None,
    }
    assert run.loans.filter(loan_id="h")["defaulted"].item() == date(2001, 6, 1)


def test_repeats_are_counted_and_impossible_events_are_kept_whole():
    run = run_events(
        *(loan("a"), loan("a"), loan("b"), loan("b", x=2.0), loan("b", "2003-01-01"), loan("c", "2001-03-15")),
        *[("a", "defaulted", "2001-05-01")] * 2,
        ("c", "defaulted", "2001-03-14"),
        ("c", "closed", "2001-02-01"),
        ("nobody", "closed", "2001-05-01"),
        ("a", "repossessed", "2001-06-01"),
        ("a", "status", "2001-06-01"),
    )
    assert (run.totals["used"], run.totals["duplicates"]) == (4, 2)
    reasons = dict(run.rejected.select("position", "reason").iter_rows())
    expected = {
        4: "Another loan",
        5: "Another loan",
        9: "before its loan",
        10: "before its loan",
        11: "No loan with",
        12: "not an event's type",
        13: "days_past_due",
    }
    assert reasons.keys() == expected.keys() and all(expected[row] in reasons[row] for row in expected)
    assert json.loads(run.rejected.filter(position=4)["record"].item())["features"] == {"x": 2.0}


def test_a_flag_is_known_when_the_horizon_ends():
    dated = plain_book(logistic(), age_of_default=12)
    flagged = dated.with_columns(bad=pl.col("defaulted").is_not_null()).drop("defaulted")
    one, other = engine.run(dated, policy="ltm"), engine.run(flagged, policy="ltm", bad="bad")
    assert one.scores.equals(other.scores)
    assert other.vintages["mature"].all()


def test_a_window_holds_mature_vintages_only():
    book = plain_book(logistic())
    run = engine.run(book, policy="stm", window=6, start="2003-04", trigger="schedule", every=9)
    windows = [card(run, each["model"]) for each in decisions(run, "rebuild")][:2]
    assert [(each["built"], each["window"]["first"], each["window"]["last"]) for each in windows] == [
        ("2003-04-01", "2001-10-01", "2002-03-31"),
        ("2004-01-01", "2002-07-01", "2002-12-31"),
    ]
    own = book.filter(pl.col("originated").is_between(date(2001, 10, 1), date(2002, 3, 31)))
    assert (windows[0]["loans"], windows[0]["defaults"]) == (1_800, own["defaulted"].count())
    assert run.scores.height == book.filter(pl.col("originated") >= date(2003, 4, 1)).height


def test_a_weight_counts_as_that_many_loans():
    book = plain_book(logistic(-1.5), per_month=100).with_columns(
        w=pl.when(pl.col("defaulted").is_null()).then(10.0).otherwise(1.0)
    )
    run = engine.run(book, policy="ltm", weight="w")
    year = run.loans.filter(pl.col("originated").dt.year() == 2003)
    row = run.vintages.row(by_predicate=pl.col("year") == 2003, named=True)
    assert row["actual"] == pytest.approx(year["bad"].sum() / year["weight"].sum())
    assert row["predicted"] == pytest.approx(row["actual"], rel=0.15)


def test_a_thin_window_is_widened_and_says_so():
    run = engine.run(
        plain_book(logistic(-4), per_month=100), policy="stm", window=3, start="2004-01", trigger="schedule"
    )
    first = decisions(run, "rebuild")[0]
    assert "was widened" in first["reason"] and 30 <= first["evidence"]["fitted"][0]["defaults"] < 40


def test_with_too_few_defaults_there_is_no_model_and_the_run_says_so(caplog):
    run = engine.run(plain_book(logistic(-4), per_month=50), policy="stm", start="2001-01")
    assert "fewer than 30 defaults" in decisions(run)[0]["reason"] and len(decisions(run, "keep")) == 1
    assert run.totals["unscored"] == run.scores["pd"].null_count() > 0 and run.totals["scored"] > 0
    assert "have no score" in caplog.text


def test_a_year_without_defaults_or_loans_is_undefined_and_the_run_goes_on():
    book = plain_book(lambda x, month: (month // 12 != 2) * logistic()(x, month), months=66)
    run = engine.run(book.filter(pl.col("originated").dt.year() != 2003), policy="stm", as_of="2005-12-31")
    table = {row["year"]: row for row in run.vintages.to_dicts()}
    assert (table[2002]["gini"], table[2002]["actual"], table[2002]["note"]) == (
        None,
        0,
        "Gini is undefined: no defaults",
    )
    assert (table[2003]["loans"], table[2003]["note"]) == (0, "no loans")
    assert table[2004]["gini"] > 0.3 and table[2004]["mature"] and not table[2005]["mature"]


def test_a_loss_model_comes_as_soon_as_enough_workouts_have_ended():
    book = plain_book(logistic()).with_columns(resolved=pl.col("defaulted").dt.offset_by("30mo"), lgd=0.4)
    run = engine.run(book, policy="static", lgd_learner="linear", as_of="2004-12-31")
    waiting, fitted = decisions(run, "lgd")
    assert waiting["model"] is None and fitted["evidence"]["workouts"] >= 30
    assert run.scores.drop_nulls("lgd")["originated"].min().isoformat() == fitted["date"] < "2003-06"


def test_young_loans_wait_until_mature_ones_show_the_timing():
    book = plain_book(logistic(), months=24).filter((pl.col("originated") >= date(2000, 4, 1)) | (pl.col("x") > 1.5))
    run = engine.run(book, policy="hybrid", start="2001-02", as_of="2001-12-31")
    assert decisions(run, "rebuild")[0]["date"] >= "2001-05" and run.scores["pd"].mean() < 0.1


def test_originations_and_outcomes_may_lie_in_separate_files(tmp_path):
    events = as_events(small_book())
    events.filter(type="originated").write_parquet(tmp_path / "originations.parquet")
    events.filter(pl.col("type") != "originated").select("loan_id", "date", "type", "lgd").write_parquet(
        tmp_path / "outcomes.parquet"
    )
    assert engine.run(tmp_path, policy="stm").scores.equals(engine.run(small_book(), policy="stm").scores)
