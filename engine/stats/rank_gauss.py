"""The rank-Gauss transform of Leiter and Pryshchepa (2026), OeNB ILAB: Methodology Summary, section 1.2.2."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from engine.core.protocols import Floats

# Knots are evenly spaced in the normal score, so that the tails get as many as the middle.
_KNOT_SHARES = ndtr(np.linspace(-4, 4, 257))


@dataclass(frozen=True)
class RankGauss:
    """Maps a value to the normal score of its rank among the training values. A null becomes 0, the median.

    The ranks are frozen, so a later book that has worsened shows as worse.

    >>> RankGauss.fit(np.array([1.0, 10.0, 1000.0]), np.ones(3))(np.array([10.0, 1000.0, 1e9])).round(2).tolist()
    [0.0, 0.97, 0.97]
    """

    values: list[float]
    scores: list[float]

    @classmethod
    def fit(cls, values: Floats, weight: Floats) -> RankGauss:
        known = ~np.isnan(values) & (weight > 0)
        if not known.any():
            return cls([0.0], [0.0])
        distinct, level = np.unique(values[known], return_inverse=True)
        share = np.bincount(level, weight[known]) / weight[known].sum()
        knots = np.searchsorted(distinct, np.unique(quantiles(distinct, share, _KNOT_SHARES)))
        return cls(distinct[knots].tolist(), ndtri((np.cumsum(share) - share / 2)[knots]).tolist())

    def __call__(self, values: Floats) -> Floats:
        return np.where(np.isnan(values), 0.0, np.interp(values, self.values, self.scores))


def quantiles(values: Floats, weight: Floats, shares: Floats) -> Floats:
    return np.quantile(values, shares, weights=weight, method="inverted_cdf")
