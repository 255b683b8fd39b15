"""One pass over a run's loans, a file at a time, that keeps only sums and a sample."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import polars as pl

from engine.commands.report.grouping import sums_by
from engine.commands.report.time_at_risk import TimeAtRisk, time_at_risk
from engine.commands.run_defaults import amount_column
from engine.core.dates import MONTH, NEVER, Horizon, Ordinals, ordinal
from engine.core.protocols import Floats
from engine.stats.bins import numbers_of
from engine.store.parts import LOANS
from engine.store.reader import LoanBatch, RunReader

#: From rising rows of the ledger to their features.
FeaturesOf = Callable[[np.ndarray], pl.DataFrame]

UNKNOWN, GOOD, BAD = range(3)
# A loan's fate is the sum of those that are true of it.
_SCORED, _DEFAULTED, _SET_ASIDE = 1, 2, 4

_COLUMNS = ("originated", "weight", "pd", "score", "lgd", "expected_loss")
_POWERS = {"weight": 1, "squares": 2, "pd": 1}
_SAMPLE_LOANS, _SAMPLE_VALUES = 120_000, 4_000_000
# In a larger run, PDs within half a percent of each other count as tied, which bounds the number of cells.
_MOST_LOANS_KEPT_EXACT = 500_000
_EXACT_STEPS, _COARSE_STEPS = 100_000, 200


@dataclass(frozen=True)
class Digest:
    """A `month` counts from January 1970, and `originated` and `age` are ordinals. Sums are weighted, but for `loans`.

    `cells`: scored loans by month, whole points, `level` (a narrow range of PD) and `state`. In the `counted_*` sums,
    a loan counts for as long as it was seen.
    `days`: all loans that were not left out, by `originated`, with `scored_*` sums over the scored ones.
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
    #: The ordinals of the first day that is not yet known, and of the first that is not yet mature.
    now: int
    mature_before: int
    horizon: Horizon
    #: None if every loan was seen throughout.
    partial: TimeAtRisk | None


def digest(run: RunReader, features_of: FeaturesOf | None = None) -> Digest | None:
    """None for a run that has no loan yet. `features_of` stands in for `run.features`, which is the slower."""
    total, features = sum(run.parts[LOANS].sizes), run.manifest["features"]
    steps = _EXACT_STEPS if total <= _MOST_LOANS_KEPT_EXACT else _COARSE_STEPS
    amount = amount_column(run)
    sampled = _sample_rows(total, len(features))
    start, with_losses = ordinal(run.start) if run.start else NEVER, bool(run.settings.get("lgd_learner"))
    partial = time_at_risk(run)
    cells, days, defaults, losses, months, weights, weighted = [], [], [], [], [], [], False
    for batch in run.loan_batches(_COLUMNS, [amount] if amount else [], ["resolved"] if with_losses else []):
        weight, pd = (batch.loans[name].to_numpy() for name in ("weight", "pd"))
        scored = ~np.isnan(pd) & (batch.outcomes.originated >= start) & (weight > 0)
        outcomes, rows = batch.outcomes, slice(batch.first_row, batch.first_row + len(pd))
        month, lent = outcomes.originated // MONTH, _amounts(batch, amount)
        sums = {"weight": weight, "squares": weight * weight, "pd": weight * pd}
        weighted |= bool((weight != 1).any())
        share, counted = outcomes.counted.astype(np.float64), {}
        if partial:
            share = partial.shares[rows]
            counted = {f"counted_{name}": sums[name] * share**power for name, power in _POWERS.items()}
        state = outcomes.counted * (outcomes.bad + np.int8(GOOD))
        cells.append(_cells(batch, scored, month, state, steps, sums | counted | {"amount": weight * lent}))
        fate = scored + outcomes.bad * np.int8(_DEFAULTED) + outcomes.left_out * np.int8(_SET_ASIDE)
        due = {"pd": sums["pd"] * partial.due[rows]} if partial else {}
        days.append(sums_by({"originated": outcomes.originated, "fate": fate}, sums | due))
        bad = np.flatnonzero(batch.outcomes.bad)
        age = batch.outcomes.age("defaulted")[bad]
        defaults.append(sums_by({"month": month[bad], "age": age}, {"weight": weight[bad]}))
        if with_losses and "expected_loss" in batch.loans:
            loans = batch.with_outcomes().with_columns(month=month, amount=lent, share=share).filter(scored)
            losses.append(_losses(loans, bool(run.settings.get("exposure"))))
        drawn = batch.rows_among(sampled)
        months.append(month[drawn])
        weights.append(weight[drawn])
    if not cells or run.as_of is None:
        return None
    return Digest(
        cells=_summed(cells, "month", "points", "level", "state"),
        days=_days(pl.concat(days)),
        defaults=_summed(defaults, "month", "age"),
        losses=_summed(losses, "month") if losses else pl.DataFrame(),
        sample=(features_of or run.features)(sampled).rechunk(),
        sample_months=np.concatenate(months),
        sample_weights=np.concatenate(weights),
        amount_column=amount,
        weighted=weighted,
        now=ordinal(run.as_of + timedelta(1)),
        mature_before=run.rule.first_immature(run.as_of),
        horizon=run.rule,
        partial=partial,
    )


def _sample_rows(loans: int, features: int) -> np.ndarray:
    """Drawn over the whole ledger, since where its files begin depends on the clock."""
    size = min(loans, _SAMPLE_LOANS, _SAMPLE_VALUES // max(features, 1))
    return np.sort(np.random.default_rng(0).choice(loans, size, replace=False))


def _summed(parts: list[pl.DataFrame], *keys: str) -> pl.DataFrame:
    return pl.concat(parts).group_by(keys).sum().sort(keys)


def _amounts(batch: LoanBatch, column: str | None) -> Floats:
    if column is None or column not in batch.features:
        return np.zeros(batch.loans.height)
    values = numbers_of(batch.features[column])
    return values if (finite := np.isfinite(values)).all() else np.where(finite, values, 0)


def _cells(
    batch: LoanBatch, scored: np.ndarray, month: Ordinals, state: np.ndarray, steps: int, sums: dict[str, Floats]
) -> pl.DataFrame:
    rows = slice(None) if scored.all() else np.flatnonzero(scored)
    pd = batch.loans["pd"].to_numpy()[rows].clip(1e-9, 1 - 1e-9)
    keys = {
        "level": np.rint(np.log(pd / (1 - pd)) * steps).astype(np.int32),
        "points": np.floor(batch.loans["score"].to_numpy()[rows]).astype(np.int32),
        "month": month[rows],
        "state": state[rows],
    }
    return sums_by(keys, {name: values[rows] for name, values in sums.items()})


def _days(by_fate: pl.DataFrame) -> pl.DataFrame:
    good, bad = pl.col("fate") == _SCORED, pl.col("fate") == _SCORED + _DEFAULTED
    sums = {
        "scored_loans": ("loans", good | bad),
        "scored_defaults": ("loans", bad),
        "scored_goods": ("weight", good),
        "scored_bads": ("weight", bad),
        "scored_goods_squared": ("squares", good),
        "scored_bads_squared": ("squares", bad),
        "scored_pd": ("pd", good | bad),
    }
    columns = {name: pl.when(among).then(column).otherwise(0) for name, (column, among) in sums.items()}
    return _summed(
        [by_fate.filter(pl.col("fate") < _SET_ASIDE).select("originated", "weight", **columns)], "originated"
    )


def _losses(loans: pl.DataFrame, in_money: bool) -> pl.DataFrame:
    """Expected loss covers every loan that has one; the rest, the mature loans among them."""
    weight, bad, realised = pl.col("weight"), pl.col("bad"), pl.col("realised_lgd")
    exposure = weight * pl.col("amount") if in_money else weight
    ended = bad & realised.is_not_null()
    sums = {
        "exposure": exposure,
        "expected": weight * pl.col("expected_loss"),
        "mature_exposure": exposure * pl.col("share"),
        "mature_expected": weight * pl.col("expected_loss") * pl.col("share"),
        "lost": exposure * bad * realised,
        "workouts": ended.cast(pl.Int64),
        "open_workouts": (bad & ~ended).cast(pl.Int64),
        "workout_weight": weight * ended,
        "predicted_lgd": weight * ended * pl.col("lgd"),
        "realised_lgd": weight * ended * realised,
    }
    known = pl.col("expected_loss").is_not_null()
    return loans.lazy().filter(known).select("month", **sums).group_by("month").sum().collect()
