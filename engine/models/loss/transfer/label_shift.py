"""Correcting for label shift by re-estimating the mixture's weights on the target.

When only the distribution of losses differs, the target's density for a loan is the source's times a function of the
loss. That function is fitted here as an offset to each component's log weight, plus a slope on the component's mean.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, logsumexp, softmax

from engine.core.protocols import Floats

_OFFSET_PRIOR = 1.0
_SLOPE_PRIOR = 3.0


def weight_correction(log_weights: Floats, means: Floats, log_likelihoods: Floats, weight: Floats) -> Floats:
    """The offsets and then the slope that make the target's losses likeliest, under a Gaussian prior at zero."""
    precision = np.append(np.full(means.shape[1], _OFFSET_PRIOR), _SLOPE_PRIOR) ** -2

    def cost(correction: Floats) -> tuple[float, Floats]:
        corrected = log_softmax(log_weights + correction[:-1] + correction[-1] * means, axis=1)
        joint = corrected + log_likelihoods
        excess = weight[:, None] * (np.exp(corrected) - softmax(joint, axis=1))
        gradient = np.append(excess.sum(axis=0), (excess * means).sum()) + precision * correction
        return precision @ correction**2 / 2 - weight @ logsumexp(joint, axis=1), gradient

    return minimize(cost, np.zeros(len(precision)), jac=True, method="L-BFGS-B").x
