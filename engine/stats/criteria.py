"""Information criteria, which charge a model's fit to its own rows for its size. Lower is better."""

import numpy as np
from numpy.typing import ArrayLike

from engine.stats.metrics import checked_columns, log_loss


def aic(bad: ArrayLike, pd: ArrayLike, parameters: float, weight: ArrayLike | None = None) -> float:
    """Akaike's criterion: the deviance, plus 2 for each parameter. Weights are scaled to average 1.

    >>> round(aic([0, 1], [0.5, 0.5], parameters=1), 3)
    4.773
    """
    return _deviance(bad, pd, weight)[0] + 2 * parameters


def bic(bad: ArrayLike, pd: ArrayLike, parameters: float, weight: ArrayLike | None = None) -> float:
    """Schwarz's criterion: the deviance, plus the log of the number of rows for each parameter.

    >>> round(bic([0, 1], [0.5, 0.5], parameters=1), 3)
    3.466
    """
    deviance, rows = _deviance(bad, pd, weight)
    return deviance + parameters * float(np.log(rows))


def _deviance(bad: ArrayLike, pd: ArrayLike, weight: ArrayLike | None) -> tuple[float, int]:
    """The deviance, and the number of rows that have a weight."""
    outcome, pds, weights = checked_columns(bad, pd, weight)
    return 2 * len(outcome) * log_loss(outcome, pds, weights), len(outcome)
