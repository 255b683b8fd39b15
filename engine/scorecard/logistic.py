"""Logistic regression in which a loan may have been watched for only part of its horizon.

A loan with PD p and exposure F has been seen to default with probability p * F. With F = 1 this is the usual model.
"""

from __future__ import annotations

import numpy as np

from engine.learners.base import Floats, Sample

LOG_ODDS_LIMIT = 30.0
_MOST_STEPS = 50


def probability(log_odds: Floats) -> Floats:
    return 1 / (1 + np.exp(-np.clip(log_odds, -LOG_ODDS_LIMIT, LOG_ODDS_LIMIT)))


def log_odds(pd: Floats) -> Floats:
    pd = np.clip(pd, 1e-12, 1 - 1e-12)
    return np.log(pd / (1 - pd))


class Likelihood:
    """The likelihood of a sample's outcomes, in units of independent loans."""

    def __init__(self, sample: Sample) -> None:
        self.weight = sample.weight * sample.precision
        self._bad = sample.bad
        self._exposure = None if (sample.exposure == 1).all() else sample.exposure

    def losses(self, risk: Floats) -> Floats:
        """Each loan's log loss, given its log-odds of default."""
        pd = probability(risk)
        return -np.log(np.where(self._bad, pd, 1 - (pd if self._exposure is None else pd * self._exposure)))

    def derivatives(self, risk: Floats) -> tuple[Floats, Floats]:
        """Each loan's share of the gradient and of the Fisher information, with respect to its log-odds."""
        pd = probability(risk)
        if self._exposure is None:
            return self.weight * (self._bad - pd), self.weight * pd * (1 - pd)
        seen = pd * self._exposure
        damped = self.weight * (1 - pd) / (1 - seen)
        return damped * (self._bad - seen), damped * seen * (1 - pd)

    def maximise(
        self, columns: Floats, start: Floats, ridge: Floats, offset: Floats | float = 0.0, tolerance: float = 1e-9
    ) -> Floats:
        """Fisher scoring. `columns` has a row for each coefficient; `ridge` pulls each towards zero."""
        coefficients = start.copy()
        for _ in range(_MOST_STEPS):
            slope, curvature = self.derivatives(coefficients @ columns + offset)
            gradient = columns @ slope - ridge * coefficients
            step = np.linalg.solve(information(columns, curvature) + np.diag(ridge + 1e-9), gradient)
            # Far from the answer a full step can overshoot into the flat part of the curve.
            coefficients += step / max(1.0, np.abs(step).max())
            if gradient @ step < tolerance:
                break
        return coefficients

    def level_shift(self, risk: Floats) -> float:
        """What must be added to these log-odds for them to match the defaults seen."""
        return float(self.maximise(np.ones((1, len(risk))), np.zeros(1), np.zeros(1), risk)[0])


def information(columns: Floats, curvature: Floats) -> Floats:
    scaled = columns * np.sqrt(curvature)
    return scaled @ scaled.T
