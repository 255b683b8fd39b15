"""Logistic regression in which a loan may have been watched for only part of its horizon.

Hazards are proportional: a loan with PD p that has run the share G of its horizon's hazard has been seen to default
with probability 1 - (1 - p)^G. For a mature loan G is 1, and this is the usual model.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from engine.core.protocols import Floats, Sample

LOG_ODDS_LIMIT = 30.0
_MOST_STEPS = 50
# So many rows of every column fit in the processor's cache.
_BLOCK = 3072


def probability(log_odds: Floats) -> Floats:
    pd = np.negative(log_odds, dtype=np.float64)
    pd.clip(-LOG_ODDS_LIMIT, LOG_ODDS_LIMIT, out=pd)
    np.exp(pd, out=pd)
    pd += 1
    return np.divide(1, pd, out=pd)


def log_odds(pd: Floats) -> Floats:
    pd = np.clip(pd, 1e-12, 1 - 1e-12)
    return np.log(pd / (1 - pd))


def hazard_of(risk: Floats) -> Floats:
    """From log-odds of default, the cumulative hazard: -ln(1 - PD)."""
    return np.log1p(np.exp(risk.clip(-LOG_ODDS_LIMIT, LOG_ODDS_LIMIT)))


def log_odds_of_hazard(hazard: Floats) -> Floats:
    return np.log(np.expm1(hazard))


class Likelihood:
    """The likelihood of a sample's outcomes, in units of independent loans."""

    def __init__(self, sample: Sample) -> None:
        self.weight = sample.weight * sample.precision
        self._bad = sample.bad.astype(np.float64)
        self._bad_weight = self.weight * self._bad
        self._young = np.flatnonzero(sample.observed < 1)
        self._observed = self._hazard = sample.observed.take(self._young)
        self._young_bad, self._young_weight = self._bad.take(self._young), self.weight.take(self._young)

    def allow_for_attrition(self, risk: Floats) -> None:
        """Risky loans default sooner, so the share of defaults seen runs ahead of the share of hazard.

        Turn the one into the other at the PD of a typical default, taken from these log-odds.
        """
        if len(self._young):
            pd = probability(risk)
            typical = min(0.95, float((self.weight * pd) @ pd / (self.weight @ pd)))
            self._hazard = np.log1p(-typical * self._observed) / np.log1p(-typical)

    def _seen(self, young_pd: Floats) -> Floats:
        return -np.expm1(self._hazard * np.log1p(-young_pd))

    def losses(self, risk: Floats) -> Floats:
        """Each loan's log loss, given its log-odds of default."""
        seen = probability(risk)
        seen[self._young] = self._seen(seen.take(self._young))
        return -np.log(np.where(self._bad, seen, 1 - seen))

    def derivatives(self, risk: Floats) -> tuple[Floats, Floats]:
        """Each loan's share of the gradient and of the Fisher information, with respect to its log-odds."""
        pd = probability(risk)
        expected = self.weight * pd
        slope, curvature = self._bad_weight - expected, 1 - pd
        curvature *= expected
        if len(self._young):
            pd = pd.take(self._young)
            seen, pace = self._seen(pd), self._hazard * pd
            scaled = self._young_weight * pace / seen
            slope[self._young], curvature[self._young] = scaled * (self._young_bad - seen), scaled * pace * (1 - seen)
        return slope, curvature

    def calibrate(self, risk: Floats) -> float:
        """The shift that calibrates these log-odds, with attrition allowed for at the result."""
        shift = self.calibration_shift(risk)
        if len(self._young):
            self.allow_for_attrition(risk + shift)
            shift += self.calibration_shift(risk + shift)
        return shift

    def calibration_shift(self, risk: Floats) -> float:
        """What must be added to these log-odds for them to match the defaults seen."""
        shift = 0.0
        for _ in range(_MOST_STEPS):
            slope, curvature = self.derivatives(risk + shift)
            step = float(slope.sum() / curvature.sum())
            shift += max(-1.0, min(1.0, step))
            if abs(step) < 1e-3:
                break
        return shift


def information(columns: NDArray[np.floating], curvature: Floats) -> Floats:
    """The Fisher information. Single precision will do: it steers the steps, and the gradient says where they end."""
    weights, total = curvature.astype(np.float32), np.zeros((len(columns), len(columns)))
    for at in range(0, len(weights), _BLOCK):
        block = columns[:, at : at + _BLOCK].astype(np.float32, copy=False)
        total += (block * weights[at : at + _BLOCK]) @ block.T
    return (total + total.T) / 2
