import numpy as np
import polars as pl
import pytest

from engine import behavioural_features
from tests.tapes import small_tape

ROWS, TAPE = small_tape()
ROWS = ROWS.filter(pl.col("loan_id") < "L000000200")


def month(day):
    return 12 * day.year + day.month


def by_hand(rows):
    """The last row's features, from all of a loan's rows."""
    now = rows[-1]
    ago = {month(now["period"]) - month(row["period"]): row for row in rows}

    def trend(least):
        if (months := min((each for each in ago if each >= least), default=None)) is None:
            return None
        before = ago[months]["balance"]
        return (now["balance"] - before) / max(before, now["balance"]) / months

    days = {months: row["days_past_due"] for months, row in ago.items()}
    return {
        "arrears_now": now["days_past_due"],
        **{f"worst_arrears_{n}m": max(own for months, own in days.items() if months < n) for n in (3, 6, 12)},
        "rows_in_arrears_12m": sum(own > 0 for months, own in days.items() if months < 12),
        "months_since_arrears": min((months for months, own in days.items() if own), default=None),
        "months_since_default": min((months for months, own in days.items() if own >= 90), default=None),
        "balance_now": now["balance"],
        "balance_highest": max(row["balance"] for row in rows),
        "balance_trend": trend(1),
        "balance_trend_3m": trend(3),
        "balance_to_highest": now["balance"] / max(row["balance"] for row in rows),
        "months_on_book": month(now["period"]) - month(now["originated"]),
    }


@pytest.mark.parametrize(("step", "kept"), [(1, 1.0), (1, 0.7), (3, 0.85)])
def test_derived_features_are_those_worked_out_loan_by_loan(step, kept):
    rows = ROWS.filter(pl.col("period").dt.month() % step == 0)
    rows = rows.filter(np.random.default_rng(step).random(rows.height) < kept)
    derived = behavioural_features(rows, **TAPE, missed_periods=12)
    loans = {loan: own.sort("period").to_dicts() for (loan,), own in rows.group_by("loan_id")}
    assert derived["worst_arrears_12m"].max() >= 90
    for row in derived.iter_rows(named=True):
        expected = by_hand([each for each in loans[row["loan_id"]] if each["period"] <= row["date"]])
        if expected["months_since_default"] is not None:  # A default lasts until the loan is up to date.
            assert row["months_since_default"] <= expected.pop("months_since_default")
        found, expected = (np.array([own[name] for name in expected], float) for own in (row, expected))
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-5)


def test_a_tapes_own_column_keeps_its_name():
    derived = behavioural_features(ROWS.with_columns(Months_On_Book=7), **TAPE)
    assert derived["Months_On_Book"].unique().to_list() == [7]
    assert "months_on_book" not in derived
