"""Adverse reasons: the features on which a loan lost most points against a reference, in words."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.tables.categories import as_text
from engine.core.protocols import Floats
from engine.models.scorecard.scaling import Scaling
from engine.models.scorecard.table import Characteristic
from engine.stats.bins import Groups, Intervals, number_text

MISSING = "missing"


@dataclass(frozen=True)
class Wording:
    """A reason's text. The loan's condition, such as "below 680", stands between the two; with no `after`, nowhere."""

    before: str
    after: str | None

    @classmethod
    def of(cls, feature: str, wording: Mapping[str, str]) -> Wording:
        if feature not in wording:
            return cls(f"{feature} is ", "")
        before, slot, after = wording[feature].partition("{}")
        return cls(before, after if slot else None)

    def one(self, condition: str) -> str:
        return self.before if self.after is None else self.before + condition + self.after

    def many(self, conditions: pl.Series) -> pl.Series:
        if self.after is None:
            return pl.repeat(self.before, len(conditions), eager=True)
        return self.before + conditions + self.after


@dataclass(frozen=True)
class Loss:
    """The points that each loan lost on one feature, and a way to describe the loans in some rows."""

    feature: str
    points: Floats
    conditions: Callable[[NDArray[np.intp]], pl.Series]

    @classmethod
    def by_value(cls, column: pl.Series, points: Floats) -> Loss:
        return cls(column.name, points, lambda rows: as_text(column[rows]).fill_null(MISSING))


@dataclass(frozen=True)
class BinLosses:
    """What each bin of a characteristic loses against the "average", which is zero points, or the "best" value."""

    characteristic: Characteristic
    scaling: Scaling
    reference: str

    @cached_property
    def baseline(self) -> float:
        bins, points = self.characteristic.bins, self.characteristic.points
        # Nobody can be asked to aim for a missing or a special value.
        ordinary = points[: len(bins.groups) if isinstance(bins, Groups) else len(bins.cuts) + 1]
        return float(ordinary.max()) if self.reference == "best" and len(ordinary) else 0.0

    @cached_property
    def points(self) -> Floats:
        return self.scaling.rounded(self.baseline - self.characteristic.points)

    @cached_property
    def conditions(self) -> list[str | None]:
        """For each bin, what is true of its loans; None where that is the loan's own level."""
        bins = self.characteristic.bins
        if isinstance(bins, Groups):
            return [*[None] * len(bins.groups), MISSING, None]
        return [*_ranges(bins, self.points > 0), *map(number_text, bins.specials), *bins.words, MISSING]

    def of(self, column: pl.Series) -> Loss:
        codes = self.characteristic.bins.assign(column)

        def conditions(rows: NDArray[np.intp]) -> pl.Series:
            known = pl.Series(self.conditions, dtype=pl.String)[codes[rows]]
            return known.fill_null(as_text(column[rows])) if known.has_nulls() else known

        return Loss(self.characteristic.feature, self.points.take(codes), conditions)


def _ranges(bins: Intervals, loses: NDArray[np.bool_]) -> list[str]:
    """For each interval, the whole unbroken range that loses points: its edge is what an applicant needs to know."""
    cuts = [number_text(cut) for cut in bins.cuts]
    turns = np.flatnonzero(loses[: len(cuts)] != loses[1 : len(cuts) + 1]).tolist()
    words: list[str] = []
    for low, high in zip([None, *turns], [*turns, None], strict=True):
        if low is None:
            text = f"not {MISSING}" if high is None else f"below {cuts[high]}"
        else:
            text = f"{cuts[low]} or more" if high is None else f"at least {cuts[low]} and below {cuts[high]}"
        words += [text] * ((len(cuts) if high is None else high) + 1 - len(words))
    return words


def reason_names(count: int) -> list[tuple[str, str]]:
    return [(f"reason_{rank}", f"points_lost_{rank}") for rank in range(1, count + 1)]


def reason_columns(losses: Sequence[Loss], loans: int, count: int, wording: Mapping[str, str]) -> list[pl.Series]:
    """Each loan's largest losses, largest first; of equal ones, the earlier feature. Null where there are no more."""
    # The first row stands for no reason, and wins unless some feature loses more than nothing.
    left = np.column_stack([np.zeros(loans), *(loss.points for loss in losses)])
    every, columns = np.arange(loans), []
    for reason, points_lost in reason_names(count):
        worst = left.argmax(axis=1)
        lost = np.where(worst > 0, left[every, worst], np.nan)
        left[every, worst] = 0.0
        places, texts = np.zeros(loans, dtype=np.int64), [pl.Series([None], dtype=pl.String)]
        for number, loss in enumerate(losses, start=1):
            if len(rows := np.flatnonzero(worst == number)):
                places[rows] = sum(map(len, texts)) + np.arange(len(rows))
                texts.append(Wording.of(loss.feature, wording).many(loss.conditions(rows)))
        columns += [pl.concat(texts)[places].alias(reason), pl.Series(points_lost, lost, nan_to_null=True)]
    return columns
