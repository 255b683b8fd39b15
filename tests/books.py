"""Small books for the tests of the loop."""

import json
from datetime import date
from functools import cache

import numpy as np
import polars as pl

from replay import simulate

FEATURES = ("credit_score", "ltv", "dti", "state", "purpose")
RESERVED = ("loan_id", "originated", "defaulted", "closed", "resolved", "lgd")


@cache
def small_book(drift="abrupt", loans=8_000, years=5, seed=0):
    return simulate(loans, seed=seed, drift=drift, years=years, default_rate=0.08).loans.select(*RESERVED, *FEATURES)


def as_events(loans):
    """The same book with a row per event."""
    rows = [
        loans.drop("defaulted", "closed", "resolved", "lgd")
        .rename({"originated": "date"})
        .with_columns(type=pl.lit("originated"))
    ]
    for kind in ("defaulted", "closed", "resolved"):
        own = loans.select("loan_id", date=kind, type=pl.lit(kind), lgd=pl.col("lgd") if kind == "resolved" else None)
        rows.append(own.drop_nulls("date"))
    return pl.concat(rows, how="diagonal_relaxed")


def plain_book(pd_of, per_month=300, months=60, seed=0, age_of_default=None):
    """Loans with one normal feature `x`, whose PD is `pd_of(x, month)`. Defaults come evenly over 12 months."""
    random = np.random.default_rng(seed)
    month = np.repeat(np.arange(months), per_month)
    x = random.normal(size=len(month)).round(2)
    bad = random.random(len(month)) < pd_of(x, month)
    age = random.integers(1, 13, len(month)) if age_of_default is None else np.full(len(month), age_of_default)

    def day(number):
        return pl.Series((np.datetime64("2000-01") + number).astype("datetime64[D]"))

    return pl.DataFrame(
        {
            "loan_id": np.char.add("L", np.arange(len(month)).astype(str)),
            "originated": day(month),
            "defaulted": day(month + age).set(pl.Series(~bad), None),
            "x": x,
        }
    )


def logistic(level=-3.0, slope=1.0):
    return lambda x, month: 1 / (1 + np.exp(-(level + slope * x)))


def decisions(run, *kinds):
    records = [json.loads(line) for line in (run.folder / "decisions.jsonl").read_text().splitlines()]
    return [each for each in records if not kinds or each["type"] in kinds]


def models(run):
    return {path.name: path.read_bytes() for path in (run.folder / "models").iterdir()}


def card(run, name):
    return json.loads((run.folder / "models" / f"{name}.json").read_text())["card"]


def assert_same_run(one, other):
    assert one.scores["pd"].count() and one.scores.equals(other.scores)
    assert decisions(one) == decisions(other)
    assert models(one) == models(other)


END = date(2004, 12, 31)
