"""A model's calibration, apart from its ranking: at this point in time, and through the cycle."""

from __future__ import annotations

from typing import Any

import numpy as np

from engine.core.dates import month_start
from engine.core.protocols import Floats, Model
from engine.loop.book.vintages import Vintages
from engine.loop.journal import rounded
from engine.loop.management.recent import Recent, shown_by_age
from engine.models.ensembles.blend import Blend, risk_of
from engine.models.hazard.outlook import current_level
from engine.models.scorecard.table import PointsTable
from engine.stats.logistic import hazard_of, probability

_HIGHEST_RATE = 0.99


def calibrated(
    vintages: Vintages, model: PointsTable | Blend, recent: Recent, allowance: float
) -> tuple[Model, dict[str, Any]]:
    """The model calibrated to the recent defaults, and that part of its card."""
    risk = risk_of(model, recent.features)
    hazard = hazard_of(risk)
    level = current_level(recent.life_table(hazard), _hazard_by_age(vintages, hazard, recent.weight))
    rate = recent.weight @ -np.expm1(-hazard * level.ratio * np.exp(allowance))
    shift = shift_to(rate, risk, recent.weight)
    calibration = {
        "shift": round(shift, 4),
        "first": month_start(recent.first).isoformat(),
        "defaults": round(level.events),
        "allowance": round(allowance, 4),
    }
    card = {"calibration": calibration, **level_card(vintages, level.events, risk + shift, recent.weight)}
    return model.shifted(shift), card


def _hazard_by_age(vintages: Vintages, hazard: Floats, weight: Floats) -> Floats:
    """The share of one loan's hazard that falls in each month of age.

    The risky default first, so a vintage's defaults run ahead of it. That is undone as for gamma frailty.
    """
    spread = float(np.clip(weight @ hazard**2 / (weight @ hazard) ** 2 - 1, 1e-6, 3))
    of_vintage = -np.log1p(-min(vintages.long_run_rate or 1e-6, 0.5) * shown_by_age(vintages))
    of_loan = np.expm1(spread * of_vintage)
    return np.diff(of_loan) / of_loan[-1]


def calibration_card(vintages: Vintages, bad: Any, risk: Floats, weight: Floats, step: int = 1) -> dict[str, Any]:
    """That of a model calibrated to these, its training loans, of which every `step`th will do."""
    bads, risk, weight = weight[bad], risk[::step], weight[::step]
    return level_card(vintages, bads.sum() ** 2 / (bads @ bads) if len(bads) else 1.0, risk, weight / weight.sum())


def level_card(vintages: Vintages, defaults: float, risk: Floats, share: Floats) -> dict[str, Any]:
    """How many defaults the calibration rests on, and what would move these loans' mean PD to the long-run rate."""
    shift = shift_to(vintages.long_run_rate or 1.0, risk, share)
    return {"effective_defaults": rounded(defaults), "through_the_cycle_shift": round(shift, 4)}


def shift_to(rate: float, risk: Floats, share: Floats) -> float:
    shift = 0.0
    for _ in range(50):
        pd = probability(risk + shift)
        step = (min(rate, _HIGHEST_RATE) - share @ pd) / (share @ (pd * (1 - pd)))
        shift += float(np.clip(step, -1, 1))
        if abs(step) < 1e-3:
            break
    return shift
