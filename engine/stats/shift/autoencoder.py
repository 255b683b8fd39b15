"""All features, categories too, squeezed into a few numbers by an autoencoder, and KS tests on those."""

import warnings
from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from engine.stats.shift.base import ALL_FEATURES, Loans, Shift, bonferroni, strongest
from engine.stats.shift.space import Points, Space
from engine.stats.shift.univariate import ks_test

_CODES = 6
_HIDDEN = 32
_TRAINING_ROWS = 2000
_EPOCHS = 15


def autoencoder_shift(reference: Loans, current: Loans, seed: int) -> Shift:
    """The most significant of the tests on each code and on the reconstruction error.

    The network learns from both samples pooled: trained on the reference alone, it would rebuild those rows better,
    and find a shift where there is none.
    """
    random = np.random.default_rng(seed)
    pooled = reference.draw(_TRAINING_ROWS, random).pooled_with(current.draw(_TRAINING_ROWS, random))
    space = Space.fit(pooled)
    network = _train(space.points(pooled.features), seed)
    before, now = (
        np.vstack([_embed(network, points) for points, _ in space.chunks(side)]) for side in (reference, current)
    )
    names = [*(f"code {number + 1}" for number in range(_CODES)), "reconstruction error"]
    shifts = [
        replace(ks_test(ALL_FEATURES, old, new, reference.weight, current.weight), test="autoencoder", detail=name)
        for name, old, new in zip(names, before.T, now.T, strict=True)
    ]
    return strongest(bonferroni(shifts))


def _train(points: Points, seed: int) -> MLPRegressor:
    network = MLPRegressor(
        hidden_layer_sizes=(_HIDDEN, _CODES, _HIDDEN),
        activation="tanh",
        learning_rate_init=0.01,
        max_iter=_EPOCHS,
        random_state=seed % 2**32,
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return network.fit(points, points if points.shape[1] > 1 else points[:, 0])


def _embed(network: MLPRegressor, points: Points) -> Points:
    codes = points.astype(np.float64)
    for weights, bias in zip(network.coefs_[:2], network.intercepts_[:2], strict=True):
        codes = np.tanh(codes @ weights + bias)
    error = ((network.predict(points.astype(np.float64)).reshape(points.shape) - points) ** 2).mean(1)
    # Rounded, so that equal rows tie however the matrix product was blocked.
    return np.c_[codes, error].round(6).astype(np.float32)
