"""The weights of least loss for a pool of models (Breiman, 1996, "Stacked regressions")."""

import numpy as np

from engine.core.protocols import Floats
from engine.stats.logistic import Likelihood, information

# The pull towards the prior weights, in units of log-likelihood: it yields to a few dozen telling defaults.
PULL = 50.0
_MOST_STEPS = 20


def stack(risks: Floats, likelihood: Likelihood, prior: Floats) -> Floats:
    """Weights of zero or more for the rows of log-odds in `risks`.

    The intercept is left free, since it is recalibrated afterwards. So is the sum of the weights: it falls below one
    when every model is too sure of itself.
    """
    from scipy.optimize import nnls

    weights, intercept = prior, likelihood.calibration_shift(prior @ risks)
    for _ in range(_MOST_STEPS):
        slope, curvature = likelihood.derivatives(intercept + weights @ risks)
        centre = risks @ curvature / curvature.sum()
        centred = risks - centre[:, None]
        hessian = information(centred, curvature) + PULL * np.eye(len(prior))
        gradient = centred @ slope - PULL * (weights - prior)
        root = np.linalg.cholesky(hessian)
        step = nnls(root.T, np.linalg.solve(root, hessian @ weights + gradient))[0] - weights
        weights, intercept = weights + step, intercept + np.clip(slope.sum() / curvature.sum(), -1, 1) - step @ centre
        if np.abs(step).max() < 0.01:
            break
    return weights
