"""A paired bootstrap whose cost does not grow with the number of loans.

Loans are dealt at random into groups, and each resample gives every group a random weight (Rubin's Bayesian
bootstrap, in which no resample loses all of a year's defaults). Every contender gets the same groups and weights.
A figure is held as an array: the estimate on all the loans, then its value in each resample.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.core.protocols import Floats

GROUPS, RESAMPLES, CONFIDENCE = 1024, 1000, 0.95
# Smaller differences are the rounding of sums.
_NOTHING = 1e-12


def group_weights(seed: int) -> Floats:
    """A row of ones, then a row for each resample."""
    weights = np.random.default_rng([seed, GROUPS]).standard_exponential((1 + RESAMPLES, GROUPS))
    weights[0] = 1
    return weights


@dataclass(frozen=True)
class Difference:
    difference: float
    low: float
    high: float
    told_apart: bool


def differences(pairs: Sequence[tuple[Floats, Floats]]) -> list[Difference]:
    """Each first figure less the second, with intervals that hold for all the pairs at once.

    Picking the best of many and then testing it as one of two would find winners in noise. So every interval is the
    same number of standard errors wide: the number that the largest error stays within in 95% of the resamples.
    """
    gaps = np.array([first - second for first, second in pairs]).reshape(len(pairs), 1 + RESAMPLES)
    gaps[np.abs(gaps) < _NOTHING] = 0
    estimate, errors = gaps[:, 0], np.abs(gaps[:, 1:] - gaps[:, :1])
    spread = np.sqrt((errors**2).mean(axis=1))
    varying = spread > _NOTHING
    largest = (errors[varying] / spread[varying, None]).max(axis=0, initial=0)
    margins = np.quantile(largest, CONFIDENCE) * spread
    return [
        Difference(gap, gap - margin, gap + margin, abs(gap) > margin)
        for gap, margin in zip(estimate.tolist(), margins.tolist(), strict=True)
    ]
