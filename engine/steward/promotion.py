"""The comparison that a challenger must pass."""

from typing import Any

import numpy as np

from engine.journal import rounded
from engine.learners.base import Floats
from engine.steward.pool import Evidence


def compare(evidence: Evidence, challenger: Floats, champion: Floats) -> dict[str, Any]:
    """Compare two rankings, given as log-odds, on the same recent loans.

    The challenger passes unless its log loss is higher by more than one standard error: between equals, the model
    that has seen more is the better bet.
    """
    weight = evidence.sample.weight / evidence.sample.weight.sum()
    new, old = evidence.losses(challenger), evidence.losses(champion)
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
