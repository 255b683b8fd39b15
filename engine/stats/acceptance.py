"""Who is accepted: cut-offs, protected groups, and each group's acceptance against the best-treated one's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.core.outcomes import Mask
from engine.core.protocols import Floats
from engine.stats.bins import number_text
from engine.stats.woe import sums

#: The group of loans that give no value. It is shown, but no other group is measured against it.
NOT_GIVEN = "(not given)"
#: A group of fewer effective loans is too small to judge.
FEWEST_LOANS = 100
FOUR_FIFTHS = 0.8
Z95 = 1.959963984540054
_MOST_CODES, _MOST_GROUPS, _OTHERS = 12, 50, "(all others)"


def cut_off_for(share: float, pd: Floats, weight: Floats) -> float:
    """The PD that, as a cut-off, accepts the share nearest to this one. Loans of one PD cannot be parted.

    >>> cut_off_for(0.5, np.array([0.04, 0.01, 0.03, 0.02]), np.ones(4))
    0.02
    """
    pds, level = np.unique(pd, return_inverse=True)
    running = np.bincount(level, weight).cumsum()
    return float(pds[np.abs(running / running[-1] - share).round(12).argmin()])


@dataclass(frozen=True)
class Grouping:
    """The names of a protected column's groups, and each loan's place among them."""

    names: list[str]
    codes: NDArray[np.integer]

    @classmethod
    def of(cls, column: pl.Series, weight: Floats, edges: Sequence[float] = (), categorical: bool = False) -> Grouping:
        """A group for each value. Numbers are cut at `edges`, or if there are many of them at their quartiles.

        >>> Grouping.of(pl.Series(["24", "62", None, "refused"]), np.ones(4), [25, 62]).names
        ['under 25', '62 or more', 'refused', '(not given)']
        """
        column = column.cast(pl.String).fill_null(NOT_GIVEN)
        values = column.unique().sort()
        value = column.cast(pl.Enum(values)).to_physical().to_numpy()
        numbers = values.cast(pl.Float64, strict=False).to_numpy()
        numeric, totals = np.isfinite(numbers), np.bincount(value, weight, len(values))
        if not edges and not categorical and numeric.sum() > _MOST_CODES and totals[numeric].any():
            # A band begins at the first value past a quartile.
            quartiles = [cut_off_for(share, numbers[numeric], totals[numeric]) for share in (0.25, 0.5, 0.75)]
            edges = [numbers[numbers > each].min() for each in quartiles if (numbers > each).any()]
            edges = sorted({edge if edge.is_integer() else float(f"{edge:.4g}") for edge in edges})
        labels, rank = np.array(values.to_list(), dtype=object), np.where(numeric, numbers, np.inf)
        if edges:
            texts = [number_text(edge) for edge in edges]
            inner = [f"{low} to under {high}" for low, high in pairwise(texts)]
            bands = np.array([f"under {texts[0]}", *inner, f"{texts[-1]} or more"], dtype=object)
            labels[numeric] = bands[np.searchsorted(edges, numbers[numeric], side="right")]
        own = np.flatnonzero((labels != NOT_GIVEN) & ~(numeric & bool(edges)))
        labels[own[np.argsort(-totals[own], kind="stable")[_MOST_GROUPS:]]] = _OTHERS
        names = list(dict.fromkeys(labels[np.lexsort((rank, labels == _OTHERS, labels == NOT_GIVEN))]))
        place = {name: at for at, name in enumerate(names)}
        return cls(names, np.array([place[label] for label in labels], dtype=np.int32)[value])

    def __getitem__(self, rows: NDArray[np.integer] | Mask) -> Grouping:
        return Grouping(self.names, self.codes[rows])

    def sums(self, values: Floats) -> Floats:
        return sums(self.codes, values, len(self.names))

    def effective_loans(self, weight: Floats) -> Floats:
        """Kish's: the size of an unweighted sample that would be as precise."""
        return np.round(self.sums(weight) ** 2 / np.maximum(self.sums(weight**2), 1e-300), 6)


def wilson(rate: Floats, size: Floats) -> tuple[Floats, Floats]:
    """The ends of Wilson's 95% interval."""
    with np.errstate(divide="ignore", invalid="ignore"):
        half = Z95 * np.sqrt(rate * (1 - rate) / size + Z95**2 / (4 * size**2))
        low, high = ((rate + Z95**2 / (2 * size) + sign * half) / (1 + Z95**2 / size) for sign in (-1, 1))
    return np.clip(low, 0, rate), np.clip(high, rate, 1)


class Acceptance:
    """By group. `best` is the judged group with the highest `rate`; `ratio` is NaN for a group that is not judged.

    >>> groups = Grouping(["a", "b"], np.repeat([0, 1], 100))
    >>> Acceptance(groups, np.r_[np.arange(100) < 45, np.arange(100) < 60], np.ones(200)).ratio.tolist()
    [0.75, 1.0]
    """

    def __init__(self, groups: Grouping, accepted: Mask, weight: Floats, fewest: float = FEWEST_LOANS) -> None:
        self._groups, self._accepted, self._weight = groups, accepted, weight
        self._totals, self.size = groups.sums(weight), groups.effective_loans(weight)
        self.judged: Mask = self.size >= fewest
        with np.errstate(invalid="ignore"):
            self.rate = np.minimum(groups.sums(weight * accepted) / self._totals, 1)
        rivals = np.where(self.judged & (np.array(groups.names) != NOT_GIVEN), self.rate, 0)
        self.best = int(rivals.argmax()) if rivals.any() else None
        self.ratio = np.full(len(rivals), np.nan)
        if self.best is not None:
            # Rounded, so that 48% against 60% is not a hair under four-fifths.
            self.ratio[self.judged] = np.round(self.rate[self.judged] / self.rate[self.best], 12)

    def ratio_interval(self) -> tuple[Floats, Floats]:
        """From the two rates' Wilson intervals, on the log scale (Zou and Donner's MOVER)."""
        if (best := self.best) is None:
            return self.ratio, self.ratio
        rate, (low, high) = self.rate, wilson(self.rate, self.size)
        with np.errstate(divide="ignore", invalid="ignore"):
            down, up = np.log(rate / low), np.log(high / rate)
            lowest, highest = (
                self.ratio / np.exp(np.hypot(down, up[best])),
                self.ratio * np.exp(np.hypot(up, down[best])),
            )
        none = self.judged & (rate == 0)
        lowest[none], highest[none], lowest[best], highest[best] = 0, high[none] / low[best], 1, 1
        return lowest, highest

    def error_of_change(self, other: Acceptance, group: int) -> float:
        """The standard error of the change in a group's ratio between two decisions on the same loans."""
        return float(np.linalg.norm(self._influence(group) - other._influence(group)))

    def _influence(self, group: int) -> Floats:
        assert self.best is not None
        own, best = (
            (self._groups.codes == at) * self._weight * (self._accepted - self.rate[at]) / self._totals[at]
            for at in (group, self.best)
        )
        return (own - self.ratio[group] * best) / self.rate[self.best]
