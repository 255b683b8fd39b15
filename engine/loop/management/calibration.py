"""A model's calibration, apart from its ranking: at this point in time, and through the cycle."""

from __future__ import annotations

from datetime import date, timedelta
from typing import Any

import numpy as np

from engine.core.protocols import Floats, Model, Sample
from engine.loop.book.vintages import Vintages
from engine.loop.journal import rounded
from engine.models.ensembles.blend import Blend, risk_of
from engine.models.scorecard.table import PointsTable
from engine.stats.logistic import Likelihood, probability

# The newest vintages have broken with the others if their defaults are this many standard deviations off.
_BREAK, _LEAST_EXPECTED, _LEAST_OBSERVED = 3.5, 10.0, 0.75


def calibrated(vintages: Vintages, model: PointsTable | Blend, recent: Sample) -> tuple[Model, dict[str, Any]]:
    """The model calibrated to the recent defaults, and that part of its card."""
    assert recent.vintage is not None
    risk, likelihood = risk_of(model, recent.inputs), Likelihood(recent)
    shift = likelihood.calibrate(risk)
    first, jump = _latest_break(recent.vintage, recent.observed, *likelihood.derivatives(risk + shift))
    shift += jump
    since = recent.take(np.arange(first, len(recent))) if first else recent
    calibration = {
        "shift": round(shift, 4),
        "first": (date(1970, 1, 1) + timedelta(int(recent.vintage[first]))).isoformat(),
        "defaults": int(since.bad.sum()),
    }
    return model.shifted(shift), {"calibration": calibration, **calibration_card(vintages, since, risk[first:] + shift)}


def _latest_break(days: Any, observed: Floats, surplus: Floats, expected: Floats) -> tuple[int, float]:
    """The row from which the default rate has changed, and by how much; zeros if it has not.

    When defaults dry up, enough of them are found only far back, in the bad times that have ended.
    """
    starts = np.flatnonzero(np.diff(days.astype("datetime64[D]").astype("datetime64[M]").astype(int))) + 1
    # Among very young vintages alone, a break may be no more than a change in when defaults come.
    starts = starts[observed.take(starts) >= _LEAST_OBSERVED]
    later_surplus, later = (np.cumsum(each[::-1])[::-1].take(starts) for each in (surplus, expected))
    earlier = expected.sum() - later
    off = np.where(np.minimum(later, earlier) >= _LEAST_EXPECTED, np.abs(later_surplus), 0.0)
    off /= np.sqrt(np.maximum(later * earlier / expected.sum(), 1.0))
    if not len(off) or off.max() < _BREAK:
        return 0, 0.0
    at = int(off.argmax())
    # Two imaginary defaults at the old rate keep the answer finite when none was seen.
    return int(starts[at]), float(np.log((max(later[at] + later_surplus[at], 0.0) + 2) / (later[at] + 2)))


def calibration_card(vintages: Vintages, sample: Sample, risk: Floats) -> dict[str, Any]:
    """How many defaults the calibration rests on, and what would move these loans' mean PD to the long-run rate."""
    bads = sample.weight[sample.bad]
    weight, target, shift = sample.weight / sample.weight.sum(), min(vintages.long_run_rate or 1.0, 0.99), 0.0
    for _ in range(50):
        pd = probability(risk + shift)
        step = (target - weight @ pd) / (weight @ (pd * (1 - pd)))
        shift += float(np.clip(step, -1, 1))
        if abs(step) < 1e-3:
            break
    effective = bads.sum() ** 2 / (bads @ bads) if len(bads) else 1.0
    return {"effective_defaults": rounded(effective), "through_the_cycle_shift": round(shift, 4)}
