"""Simulated loans whose monthly chances are known exactly."""

from datetime import date

import numpy as np
import polars as pl

FIRST, MONTHS, AS_OF = np.datetime64("2000-01"), 120, date(2009, 12, 31)
TERMS = {"exposure": "amount", "term": "term", "rate": "rate"}
QUICK = {"backtest": 0, "movement": False}
RUN = {"policy": "static", "detectors": "none", "as_of": AS_OF, "report": False}
SIZE = 0.2


def unemployment():
    """By state, monthly from 1995 to 2011. The two states' cycles are out of step."""
    month = np.arange(-60, MONTHS + 24)
    days = (FIRST + month).astype("datetime64[D]")
    paths = {"North": 6 + 2 * np.sin(month / 9), "South": 7 + 3 * np.sin(month / 14 + 1)}
    return pl.concat(
        pl.DataFrame({"date": days, "state": name, "unemployment": own.round(1)}) for name, own in paths.items()
    )


def chances(grade, age):
    """Of default and of early repayment."""
    return 0.006 * np.array([0.4, 1, 2.5])[grade] * np.minimum(age / 6, 1), 0.02 * np.array([1.3, 1, 0.6])[grade]


def make_loans(count=12_000, seed=0, size=0.0):
    """With a `size`, the log of the default hazard moves by that for each point of unemployment two months before."""
    rng = np.random.default_rng(seed)
    vintage, grade, state = (
        np.sort(rng.integers(0, MONTHS, count)),
        rng.integers(0, 3, count),
        rng.integers(0, 2, count),
    )
    term, jobless = rng.choice([36, 60], count), unemployment()["unemployment"].to_numpy().reshape(2, -1)
    end, bad = term.copy(), np.zeros(count, dtype=bool)
    for age in range(60, 0, -1):
        default, repayment = chances(grade, age)
        default = default * np.exp(size * (jobless[state, np.minimum(vintage + age + 58, jobless.shape[1] - 1)] - 6.5))
        draw = rng.random(count)
        leaves = (draw < default + repayment) & (age <= term)
        end, bad = np.where(leaves, age, end), np.where(leaves, draw < default, bad)
    made, ended = ((FIRST + month).astype("datetime64[D]") + 14 for month in (vintage, vintage + end))
    loans = pl.DataFrame(
        {
            "loan_id": [f"L{number:05d}" for number in range(count)],
            "originated": made,
            "ended": ended,
            "bad": bad,
            "lgd": rng.uniform(0.2, 0.8, count),
            "grade": np.array(["A", "B", "C"])[grade],
            "state": np.array(["North", "South"])[state],
            "amount": rng.integers(10, 400, count) * 100.0,
            "term": term,
            "rate": 4.0 + 3 * grade,
        }
    )
    defaulted = pl.when("bad").then("ended")
    resolved = defaulted.dt.offset_by("6mo")
    outcomes = {"defaulted": defaulted, "closed": pl.when(~pl.col("bad")).then("ended"), "resolved": resolved}
    return loans.with_columns(**outcomes, lgd=pl.when("bad").then("lgd")).drop("ended", "bad")


def path(start, values, name="unemployment"):
    days = (np.datetime64(start) + np.arange(len(values))).astype("datetime64[D]")
    return pl.DataFrame({"date": days, name: np.array(values, dtype=float)})
