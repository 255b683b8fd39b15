"""From a score to a probability of default."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq, minimize
from scipy.special import expit, log_expit, logit

from engine.core.protocols import Floats

_LEAST_SLOPE = 0.01
_LEAST_RATE = 1e-9


def calibrate(score: Floats, bad: NDArray[np.bool_], weight: Floats, *, rescale: bool) -> tuple[float, float]:
    """The intercept and slope under which expit(intercept + slope * score) averages the default rate.

    The slope is 1 unless `rescale`; it stays positive, so that the order of loans and monotone constraints hold.
    """
    share = weight / weight.sum()
    rate = float(np.clip(share @ bad, _LEAST_RATE, 1 - _LEAST_RATE))
    slope = _platt_slope(score, bad, share, rate) if rescale else 1.0
    scaled = slope * score
    low, high = logit(rate) - scaled.max() - 1, logit(rate) - scaled.min() + 1
    return float(brentq(lambda shift: share @ expit(shift + scaled) - rate, low, high, xtol=1e-10)), slope


def _platt_slope(score: Floats, bad: NDArray[np.bool_], share: Floats, rate: float) -> float:
    spread = float(score.std())
    if spread < 1e-9:
        return 1.0
    standard = (score - score.mean()) / spread
    # Platt's softened targets keep the slope finite when the score separates the few defaults.
    target = np.where(bad, (bad.sum() + 1) / (bad.sum() + 2), 1 / ((~bad).sum() + 2))

    def loss(line: Floats) -> tuple[float, Floats]:
        log_odds = line[0] + line[1] * standard
        error = share * (expit(log_odds) - target)
        mean_loss = -share @ (log_expit(log_odds) - (1 - target) * log_odds)
        return mean_loss / rate, np.array([error.sum(), error @ standard]) / rate

    line = minimize(
        loss, [logit(rate), 1.0], jac=True, method="L-BFGS-B", bounds=[(None, None), (_LEAST_SLOPE, None)]
    ).x
    return float(line[1] / spread)
