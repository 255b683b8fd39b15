"""What every two-sample test takes and gives."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from connectors.tables import as_categories
from engine.core.protocols import Floats
from engine.core.settings.shift import MIN_EFFECT
from engine.stats.bins import other_forms

ALL_FEATURES = "features"
FEWEST_LOANS = 20


@dataclass(frozen=True)
class Shift:
    """The result of one test on one signal: a feature's name, "features" for all together, or an outcome's measure.

    `p_value` is corrected for the number of tests in its family. For features, `effect` is on the scale of the
    population stability index, where moving a normal feature by d standard deviations gives about d squared.
    """

    signal: str
    test: str
    statistic: float
    p_value: float
    effect: float
    min_effect: float = MIN_EFFECT
    detail: str = ""

    @property
    def material(self) -> bool:
        """Whether the effect is large enough to matter, be it significant or not."""
        return self.effect >= self.min_effect


def bonferroni(family: list[Shift]) -> list[Shift]:
    return [replace(shift, p_value=min(shift.p_value * len(family), 1.0)) for shift in family]


def strongest(family: list[Shift]) -> Shift:
    return min(family, key=lambda shift: (shift.p_value, -shift.effect))


@dataclass(frozen=True)
class Loans:
    """One of the two samples. Weights are positive, with mean 1. `outcome` is NaN where it is not known.

    `counted` is the share for which each loan counts in a test of the outcome, if any was seen only in part.
    """

    features: pl.DataFrame
    weight: Floats
    outcome: Floats
    counted: Floats | None = None

    @classmethod
    def of(cls, features: pl.DataFrame, weight: ArrayLike | None = None, outcome: ArrayLike | None = None) -> Loans:
        weights = np.ones(features.height) if weight is None else np.asarray(weight, dtype=np.float64)
        outcomes = np.full(len(weights), np.nan) if outcome is None else np.asarray(outcome, dtype=np.float64)
        loans = cls(features, weights, outcomes)
        return loans.take(slice(None) if (weights > 0).all() else np.flatnonzero(weights > 0))

    def __len__(self) -> int:
        return len(self.weight)

    def take(self, rows: Any) -> Loans:
        weight = self.weight[rows]
        counted = None if self.counted is None else self.counted[rows]
        return Loans(
            self.features[rows], weight / weight.mean() if len(weight) else weight, self.outcome[rows], counted
        )

    def with_known_outcome(self) -> Loans:
        weight = self.weight if self.counted is None else self.weight * self.counted
        return Loans(self.features, weight, self.outcome).take(np.flatnonzero(~np.isnan(self.outcome)))

    def draw(self, most: int, random: np.random.Generator) -> Loans:
        """At most so many of the loans, in random order."""
        return self.take(random.choice(len(self), min(most, len(self)), replace=False))

    def pooled_with(self, other: Loans) -> Loans:
        features = pl.concat([self.features, other.features], how="vertical_relaxed")
        return Loans(features, np.r_[self.weight, other.weight], np.r_[self.outcome, other.outcome])


def effective_size(weight: Floats) -> float:
    """Kish's: the number of equally weighted loans whose mean would vary as much."""
    return float(weight.sum() ** 2 / (weight @ weight))


def aligned(reference: Loans, current: Loans) -> tuple[Loans, Loans]:
    """Both samples with the features that they share. One that is a number in only one of them becomes a category."""
    sides = [reference.features, current.features]
    columns: list[list[pl.Series]] = [[], []]
    for name in (name for name in sides[0].columns if name in sides[1].columns):
        pair = [side[name] for side in sides]
        numeric = all(series.dtype.is_numeric() or series.null_count() == len(series) for series in pair)
        if numeric:
            pair = [each if each.dtype.is_numeric() else each.cast(pl.String).cast(pl.Float64) for each in pair]
        else:
            pair = _spelt_alike(*map(as_categories, pair))
        for kept, series in zip(columns, pair, strict=True):
            kept.append(series)
    return replace(reference, features=pl.DataFrame(columns[0])), replace(current, features=pl.DataFrame(columns[1]))


def _spelt_alike(before: pl.Series, now: pl.Series) -> list[pl.Series]:
    """A change from Y and N to yes and no, or from 007 to 7, is not a shift."""
    words = other_forms(before.unique().drop_nulls().to_list())
    return [before, as_categories(now.cast(pl.String).replace(words)) if words else now]
