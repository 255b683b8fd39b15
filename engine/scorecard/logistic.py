"""Logistic regression in which a loan may have been watched for only part of its horizon.

A loan with PD p and exposure F has been seen to default with probability p * F. With F = 1 this is the usual model.
"""

from __future__ import annotations

import numpy as np

from engine.learners.base import Floats, Sample

LOG_ODDS_LIMIT = 30.0
_MOST_STEPS = 50
# So many rows of every column fit in the processor's cache.
_BLOCK = 4096


def probability(log_odds: Floats) -> Floats:
    odds_of_good = np.exp(np.minimum(np.maximum(-log_odds, -LOG_ODDS_LIMIT), LOG_ODDS_LIMIT))
    return 1 / (1 + odds_of_good)


def log_odds(pd: Floats) -> Floats:
    pd = np.clip(pd, 1e-12, 1 - 1e-12)
    return np.log(pd / (1 - pd))


class Likelihood:
    """The likelihood of a sample's outcomes, in units of independent loans."""

    def __init__(self, sample: Sample) -> None:
        self.weight = sample.weight * sample.precision
        self._bad = sample.bad.astype(np.float64)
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

    def level_shift(self, risk: Floats) -> float:
        """What must be added to these log-odds for them to match the defaults seen."""
        shift = 0.0
        for _ in range(_MOST_STEPS):
            slope, curvature = self.derivatives(risk + shift)
            step = float(slope.sum() / curvature.sum())
            shift += max(-1.0, min(1.0, step))
            if abs(step) < 1e-3:
                break
        return shift


def information(columns: Floats, curvature: Floats) -> Floats:
    """The Fisher information. Single precision will do: it steers the steps, and the gradient says where they end."""
    root, total = np.sqrt(curvature), np.zeros((len(columns), len(columns)))
    scaled = np.empty((len(columns), min(_BLOCK, len(root))), dtype=np.float32)
    for at in range(0, len(root), _BLOCK):
        block = scaled[:, : len(root) - at]
        np.multiply(columns[:, at : at + _BLOCK], root[at : at + _BLOCK], out=block, casting="same_kind")
        total += block @ block.T
    return total
