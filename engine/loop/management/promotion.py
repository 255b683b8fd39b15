"""The comparison that a challenger must pass.

With young loans, a new model has trained on every loan there is. So each model is cross-fitted: fitted again on
either half of the loans, and judged on each loan by the fit that never saw that loan.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from engine.core.dates import MONTH, month_start, ordinal
from engine.core.protocols import Floats
from engine.loop.book.sampling import Drawn, draw
from engine.loop.journal import rounded
from engine.loop.management.context import TickContext
from engine.loop.management.pool import Member
from engine.models.ensembles.blend import risk_of
from engine.models.version import Version
from engine.stats.logistic import Likelihood
from policies import Window
from policies.months import add_months

#: A model, and the pool that it was blended from.
Entrant = tuple[Version, Sequence[Member]]

_DEFAULTS, _LEAST_MONTHS, _GOODS = 200, 3, 10_000


def compare(context: TickContext, challenger: Entrant, champion: Entrant) -> dict[str, Any]:
    """Compare two rankings on the same recent loans, each calibrated to them first.

    The challenger passes unless its log loss is higher by more than one standard error: between equals, the model
    that has seen more is the better bet.
    """
    drawn = _newest(context)
    sample, likelihood = drawn.sample, Likelihood(drawn.sample)
    likelihood.calibrate(risk_of(champion[0].model, sample.inputs))
    risks = (_honest_risk(drawn, *each) for each in (challenger, champion))
    new, old = (likelihood.losses(risk + likelihood.calibration_shift(risk)) for risk in risks)
    weight = sample.weight / sample.weight.sum()
    excess = weight @ (new - old)
    error = np.sqrt(weight**2 @ (new - old - excess) ** 2)
    return {
        "passed": bool(excess <= error + 1e-12),
        "challenger_loss": rounded(weight @ new),
        "champion_loss": rounded(weight @ old),
        "standard_error": rounded(error),
        "loans": round(sample.count.sum()),
        "defaults": int(sample.bad.sum()),
    }


def _newest(context: TickContext) -> Drawn:
    """The newest vintages that together hold enough defaults."""
    vintages, end = context.vintages, context.learnable_before
    originated = vintages.bads_originated[vintages.bads_originated < ordinal(end)]
    start = min(month_start(int(originated[-_DEFAULTS:][0]) // MONTH), add_months(end, -_LEAST_MONTHS))
    bads = int(np.count_nonzero(originated >= ordinal(start)))
    return draw(vintages, Window(start, end), goods=max(_GOODS, 5 * bads))


def _honest_risk(drawn: Drawn, version: Version, pool: Sequence[Member]) -> Floats:
    """A model whose members have left the pool is judged as it is, which can only flatter it."""
    cross_fitted, features = {each.name: each.cross_fitted for each in pool if each.cross_fitted}, drawn.sample.inputs
    if not version.weights.keys() <= cross_fitted.keys():
        return risk_of(version.model, features)
    risk = np.zeros(len(drawn.half))
    for half in (False, True):
        rows = np.flatnonzero(drawn.half == half)
        own = features[rows]
        risk[rows] = sum(
            weight * risk_of(cross_fitted[name][half], own) for name, weight in sorted(version.weights.items())
        )
    return risk
