"""One pass over a run's loans, a file at a time, that keeps only sums and a sample."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from connectors.events import stacked
from connectors.tables import match_columns
from engine.learners.base import Floats
from engine.ledger.stamps import MONTH, first_immature, stamp, stamps
from engine.runs.reader import RunReader
from engine.scorecard.bins import numbers_of

UNKNOWN, GOOD, BAD = range(3)

_AMOUNT_NAMES = ("amount", "loan_amount", "loan_amnt", "original_upb", "exposure", "principal")
_SAMPLE_LOANS, _SAMPLE_VALUES = 120_000, 4_000_000
# In a larger run, PDs within half a percent of each other count as tied, which bounds the number of cells.
_MOST_LOANS_KEPT_EXACT = 500_000
_EXACT_STEPS, _COARSE_STEPS = 100_000, 200


@dataclass(frozen=True)
class Digest:
    """A `month` counts from January 1970, and `originated` and `age` are in stamps. Sums are weighted, but for `loans`.

    `cells`: scored loans by month, whole points, `level` (a narrow range of PD) and `state`.
    `days`: all loans that were not set aside, by `originated`, with `scored_*` sums over the scored ones.
    `defaults`: those within the horizon, by month and age.
    `losses`: scored loans by month, in a run that models losses.
    `sample`: features of loans drawn at random, with their months and weights beside them.
    """

    cells: pl.DataFrame
    days: pl.DataFrame
    defaults: pl.DataFrame
    losses: pl.DataFrame
    sample: pl.DataFrame
    sample_months: np.ndarray
    sample_weights: Floats
    amount_column: str | None
    weighted: bool
    #: The stamps of the first day that is not yet known, and of the first that is not yet mature.
    now: int
    mature_before: int


def digest(run: RunReader) -> Digest | None:
    """None for a run that has no loan yet."""
    total, features = run.manifest["totals"]["loans"], run.manifest["features"]
    share = min(_SAMPLE_LOANS, _SAMPLE_VALUES / max(len(features), 1)) / max(total, 1)
    steps = _EXACT_STEPS if total <= _MOST_LOANS_KEPT_EXACT else _COARSE_STEPS
    wanted = [run.settings["exposure"]] if run.settings.get("exposure") else _AMOUNT_NAMES
    amount = next(
        iter(match_columns([name for name in features if features[name] == "numeric"], wanted).values()), None
    )
    random = np.random.default_rng(0)
    cells, days, defaults, losses, samples, sampled, weighted = [], [], [], [], [], [], False
    for batch, columns in run.loan_batches(None):
        loans = _prepared(batch, columns.get_column(amount or "", default=None), run)
        weighted |= bool((loans["weight"] != 1).any())
        cells.append(_cells(loans, steps))
        days.append(_days(loans))
        defaults.append(loans.filter("defaulted").group_by("month", "age").agg(pl.sum("weight")))
        if "expected_loss" in loans:
            losses.append(_losses(loans, bool(run.settings.get("exposure"))))
        drawn = np.sort(random.choice(loans.height, min(round(share * loans.height), loans.height), replace=False))
        samples.append(columns[drawn])
        sampled.append(loans["month", "weight"][drawn])
    if not cells or run.as_of is None:
        return None
    keys = pl.concat(sampled)
    return Digest(
        cells=_summed(cells, "month", "points", "level", "state"),
        days=_summed(days, "originated"),
        defaults=_summed(defaults, "month", "age"),
        losses=_summed(losses, "month") if losses else pl.DataFrame(),
        sample=stacked(samples).rechunk(),
        sample_months=keys["month"].to_numpy(),
        sample_weights=keys["weight"].to_numpy(),
        amount_column=amount,
        weighted=weighted,
        now=stamp(run.as_of + timedelta(1)),
        mature_before=first_immature(run.as_of, run.horizon),
    )


def _summed(parts: list[pl.DataFrame], *keys: str) -> pl.DataFrame:
    return pl.concat(parts).group_by(keys).sum().sort(keys)


def _prepared(batch: pl.DataFrame, amount: pl.Series | None, run: RunReader) -> pl.DataFrame:
    originated = stamps(batch["originated"])

    def age_at(outcome: str) -> np.ndarray:
        ages, rows = (
            np.full(batch.height, np.iinfo(np.int32).max, dtype=np.int32),
            batch[outcome].is_not_null().arg_true(),
        )
        ages[rows] = stamps(batch[outcome].gather(rows)) - originated[rows]
        return ages

    age, span = age_at("defaulted"), run.horizon * MONTH
    return batch.drop("loan_id", "model").with_columns(
        scored=pl.col("pd").is_not_null() & (pl.col("originated") >= (run.start or date.max)) & (pl.col("weight") > 0),
        originated=originated,
        month=originated // MONTH,
        age=age,
        defaulted=age <= span,
        set_aside=(age > span) & (age_at("set_aside") <= span),
        amount=pl.lit(0.0) if amount is None else np.nan_to_num(numbers_of(amount), posinf=0, neginf=0),
    )


def _cells(loans: pl.DataFrame, steps: int) -> pl.DataFrame:
    pd, weight = pl.col("pd").clip(1e-9, 1 - 1e-9), pl.col("weight")
    keys = {
        "points": pl.col("score").floor().cast(pl.Int32),
        "level": ((pd / (1 - pd)).log() * steps).round().cast(pl.Int32),
        "state": (pl.col("bad").cast(pl.Int32) + GOOD).fill_null(UNKNOWN),
    }
    sums = {"squares": weight**2, "pd": weight * pl.col("pd"), "amount": weight * pl.col("amount")}
    cells = loans.lazy().filter("scored").select("month", "weight", **keys, **sums).group_by("month", *keys)
    return cells.agg(pl.len().cast(pl.Int64).alias("loans"), pl.sum("weight", *sums)).collect()


def _days(loans: pl.DataFrame) -> pl.DataFrame:
    scored, bad = pl.col("weight") * pl.col("scored"), pl.col("defaulted")
    sums = {
        "weight": pl.col("weight"),
        "scored_loans": pl.col("scored").cast(pl.Int64),
        "scored_defaults": (pl.col("scored") & bad).cast(pl.Int64),
        "scored_goods": scored * ~bad,
        "scored_bads": scored * bad,
        "scored_goods_squared": scored**2 * ~bad,
        "scored_bads_squared": scored**2 * bad,
        "scored_pd": scored * pl.col("pd"),
    }
    return loans.lazy().filter(~pl.col("set_aside")).select("originated", **sums).group_by("originated").sum().collect()


def _losses(loans: pl.DataFrame, in_money: bool) -> pl.DataFrame:
    """Expected loss covers every loan that has one; the rest, the mature loans among them."""
    weight, bad, realised = pl.col("weight"), pl.col("bad"), pl.col("realised_lgd")
    exposure = weight * pl.col("amount") if in_money else weight
    ended = bad & realised.is_not_null()
    sums = {
        "exposure": exposure,
        "expected": weight * pl.col("expected_loss"),
        "mature_exposure": exposure * bad.is_not_null(),
        "mature_expected": weight * pl.col("expected_loss") * bad.is_not_null(),
        "lost": exposure * bad * realised,
        "workouts": ended.cast(pl.Int64),
        "open_workouts": (bad & ~ended).cast(pl.Int64),
        "workout_weight": weight * ended,
        "predicted_lgd": weight * ended * pl.col("lgd"),
        "realised_lgd": weight * ended * realised,
    }
    known = pl.col("scored") & pl.col("expected_loss").is_not_null()
    return loans.lazy().filter(known).select("month", **sums).group_by("month").sum().collect()
