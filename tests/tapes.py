"""Tapes for the tests, and the tables that a user would make of them by hand."""

from functools import cache

import polars as pl

import replay

#: Enough to build a few scorecards, quickly.
QUICK = {"policy": "stm", "trigger": "schedule", "every": 6, "window": 6, "horizon": 6, "report": False}
FEATURES = ("credit_score", "ltv", "dti", "purpose", "borrowers")


@cache
def small_tape():
    tape = replay.simulate_tape(3_000, drift="stable", years=2, default_rate=0.2)
    columns = ("loan_id", "period", "originated", "days_past_due", "balance", "status", "lgd", *FEATURES)
    return tape.rows.select(columns), tape.settings


def by_hand(rows):
    period, status = pl.col("period"), pl.col("status")
    return (
        rows.sort("period")
        .group_by("loan_id", maintain_order=True)
        .agg(
            pl.col("originated", *FEATURES).first(),
            defaulted=period.filter((pl.col("days_past_due") >= 90) | (status == "written_off")).min(),
            closed=period.filter(status.is_in(["repaid", "written_off"])).min(),
            resolved=period.filter(pl.col("lgd").is_not_null()).min(),
            lgd=pl.col("lgd").max(),
        )
        .sort("originated", "loan_id")
    )


def scores(run):
    return run.scores.select("loan_id", "pd", "model").sort("loan_id")


def flags(settings):
    return [
        f"--{name.replace('_', '-')}={own if isinstance(own, str) else ','.join(own)}" for name, own in settings.items()
    ]
