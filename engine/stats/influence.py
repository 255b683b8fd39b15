"""A metric over test folds, with each loan's share of its sampling error (LeDell, Petersen and van der Laan, 2015)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from engine.core.protocols import Floats, Indices
from engine.stats.metrics import gini_of, log_loss, losses, placements, weights_by_pd

_UPPER = 0.975


@dataclass(frozen=True)
class Estimate:
    """The mean of `by_split`. To first order, its error is the sum of `influence`: a term for each borrower."""

    by_split: Floats
    influence: Floats

    @classmethod
    def of(
        cls,
        metric: str,
        tests: Sequence[tuple[Indices, Floats]],
        bad: NDArray[np.bool_],
        weight: Floats,
        borrower: Indices | None = None,
    ) -> Estimate:
        """From each split's test rows and their PDs. Splits where the metric is undefined are left out."""
        figures, influence = [], np.zeros(len(bad))
        for rows, pd in tests:
            figure, terms = (_gini if metric == "gini" else _log_loss)(bad[rows], pd, weight[rows])
            if not np.isnan(figure):
                figures.append(figure)
                influence[rows] += terms
        influence /= max(len(figures), 1)
        return cls(np.array(figures), influence if borrower is None else np.bincount(borrower, influence).astype(float))

    @property
    def value(self) -> float:
        return float(self.by_split.mean()) if len(self.by_split) else np.nan

    @property
    def standard_error(self) -> float:
        """The larger of the loans' own noise and the spread between splits, which also sees changing times."""
        return max(self._errors())

    def _errors(self) -> tuple[float, float]:
        count = len(self.by_split)
        own = float(np.sqrt(self.influence @ self.influence)) if count else np.nan
        return own, float(self.by_split.std(ddof=1) / np.sqrt(count)) if count > 1 else 0.0

    def __sub__(self, other: Estimate) -> Estimate:
        """The paired difference of two learners on the same splits."""
        return Estimate(self.by_split - other.by_split, self.influence - other.influence)

    def interval(self, least: float = -np.inf, most: float = np.inf) -> dict[str, float]:
        own, between = self._errors()
        margin = max(ndtri(_UPPER) * own, stdtrit(max(len(self.by_split) - 1, 1), _UPPER) * between)
        low, high = np.clip([self.value - margin, self.value + margin], least, most)
        return {"estimate": self.value, "low": float(low), "high": float(high)}


def _gini(bad: NDArray[np.bool_], pd: Floats, weight: Floats) -> tuple[float, Floats]:
    goods, bads = weights_by_pd(bad, pd, weight)
    gini = gini_of(goods, bads)
    if np.isnan(gini):
        return gini, weight
    level = np.unique(pd, return_inverse=True)[1]
    goods_below, bads_above = placements(goods, bads)
    ordered = np.where(bad, goods_below[level], bads_above[level])
    return gini, (2 * ordered - 1 - gini) * weight / np.where(bad, bads.sum(), goods.sum())


def _log_loss(bad: NDArray[np.bool_], pd: Floats, weight: Floats) -> tuple[float, Floats]:
    mean = log_loss(bad, pd, weight)
    return mean, (losses(bad, pd) - mean) * weight / (weight.sum() or 1)
