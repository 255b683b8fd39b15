"""The comparison that a challenger must pass."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from engine.core.protocols import Floats
from engine.loop.journal import rounded
from engine.loop.management.pool import Evidence, Member
from engine.models.ensembles.blend import risk_of
from engine.models.version import Version

#: A model, and the pool that it was blended from.
Entrant = tuple[Version, Sequence[Member]]


def compare(evidence: Evidence, challenger: Entrant, champion: Entrant) -> dict[str, Any]:
    """Compare two rankings on the same recent loans.

    The challenger passes unless its log loss is higher by more than one standard error: between equals, the model
    that has seen more is the better bet.
    """
    weight = evidence.sample.weight / evidence.sample.weight.sum()
    new, old = (evidence.losses(_honest_risk(evidence, *each)) for each in (challenger, champion))
    excess = weight @ (new - old)
    error = np.sqrt(weight**2 @ (new - old - excess) ** 2)
    return {
        "passed": bool(excess <= error + 1e-12),
        "challenger_loss": rounded(weight @ new),
        "champion_loss": rounded(weight @ old),
        "standard_error": rounded(error),
        "loans": round(evidence.sample.count.sum()),
        "defaults": int(evidence.sample.bad.sum()),
    }


def _honest_risk(evidence: Evidence, version: Version, pool: Sequence[Member]) -> Floats:
    """A model whose members have left the pool is judged as it is, which can only flatter it."""
    if version.weights.keys() <= {each.name for each in pool}:
        return evidence.blended(pool, version.weights)
    return risk_of(version.model, evidence.sample.inputs)
