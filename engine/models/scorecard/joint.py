"""Fitting the points of every bin of every feature together, by penalised logistic regression.

A weight of evidence shows a feature as it looks alone. A low balance looks harmless, because such accounts are seldom
in arrears; among accounts in the same arrears it is not. One coefficient for the feature cannot mend that shape.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from connectors.tables.precision import as_written
from connectors.tables.words import repeated_words
from engine.core.protocols import Floats, Sample
from engine.models.scorecard.binning import quantile_cuts
from engine.models.scorecard.coarsening import each_level
from engine.models.scorecard.shrinkage import centred, solver_for
from engine.stats.bins import Bins, Codes, Intervals, holds_levels, sorted_levels
from engine.stats.logistic import Likelihood, log_odds
from engine.stats.woe import sums

INTERVALS = 16
_MOST_SWEEPS, _TOLERANCE, _LONGEST_STEP = 60, 0.005, 1.0


def fine_bins(values: NDArray[Any], specials: tuple[float, ...]) -> Bins:
    """None are merged, since the fit shrinks each one's effect instead."""
    if holds_levels(values):
        return each_level(tuple(sorted_levels(values)[1]))
    ordinary = np.where(np.isin(as_written(values), specials), np.nan, values) if specials else values
    return Intervals(quantile_cuts(ordinary, np.ones(len(values)), INTERVALS), specials, repeated_words(values))


def fit_jointly(
    bins: Mapping[str, Bins], codes: Mapping[str, Codes], sample: Sample, free: Collection[str]
) -> tuple[float, dict[str, Floats]]:
    """The average loan's log-odds of default, and what each bin adds. Numbers are monotone, but for those in `free`."""
    likelihood, effects = Likelihood(sample), {name: np.zeros(len(own)) for name, own in bins.items()}
    intercept = float(log_odds(np.array([min(sample.default_rate, 0.99)]))[0])
    risk, weight = np.full(len(sample), intercept), sample.mature_weight()
    shares = {name: sums(codes[name], weight, len(own)) / weight.sum() for name, own in bins.items()}
    solvers = {name: solver_for(own, shares[name], name not in free) for name, own in bins.items()}
    for _ in range(_MOST_SWEEPS):
        before = risk.copy()
        likelihood.allow_for_attrition(risk)
        for name, old in effects.items():
            slope, curvature = (sums(codes[name], each, len(old)) for each in likelihood.derivatives(risk))
            new = solvers[name](old, slope + curvature, curvature)
            new = centred(new, bins[name], shares[name], shares[name] == 0)
            move = (new - old) / max(1.0, np.abs(new - old).max() / _LONGEST_STEP)
            level = float(np.clip((slope.sum() - curvature @ move) / curvature.sum(), -_LONGEST_STEP, _LONGEST_STEP))
            effects[name], intercept = old + move, intercept + level
            risk += (move + level).take(codes[name])
        if np.mean((risk - before) ** 2) < _TOLERANCE**2:
            break
    return intercept, effects
