"""Bayesian search for Optuna on scikit-learn's Gaussian process. Optuna's own needs PyTorch."""

import warnings
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import RandomSampler
from optuna.trial import FrozenTrial
from scipy.stats import norm
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from engine.commands.tune.search_space import Axis

_CANDIDATES = 1000


class ExpectedImprovement(RandomSampler):
    """A Matérn 5/2 kernel and expected improvement, for a study that minimises. Random until a trial has ended."""

    def __init__(self, axes: dict[str, Axis], seed: int) -> None:
        super().__init__(seed)
        self._axes, self._candidates_rng = axes, np.random.default_rng(seed)

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return {name: axis.distribution for name, axis in self._axes.items()}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        earlier = [other for other in study.get_trials(deepcopy=False) if other.number < trial.number]
        ended = np.array([other.value is not None for other in earlier])
        if not ended.any():
            return {}
        tried = self._in_unit_cube([other.params for other in earlier])
        losses = np.array([other.value for other in earlier if other.value is not None])
        losses = (losses - losses.mean()) / (losses.std() or 1)
        kernel = ConstantKernel(1, (0.1, 30)) * Matern(np.full(len(self._axes), 0.5), (0.1, 10), nu=2.5)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            fitted = GaussianProcessRegressor(kernel + WhiteKernel(0.01, (1e-6, 1))).fit(tried[ended], losses)
        # Trials under way are taken to end as predicted, so that one batch spreads out.
        believed = fitted.predict(tried)
        believed[ended] = losses
        process = GaussianProcessRegressor(fitted.kernel_.k1, alpha=fitted.kernel_.k2.noise_level, optimizer=None)
        process.fit(tried, believed)

        shares = self._candidates_rng.random((_CANDIDATES, len(self._axes)))
        points = [
            {name: axis.at(share) for (name, axis), share in zip(self._axes.items(), row, strict=True)}
            for row in shares
        ]
        seen = {tuple(row) for row in tried}
        candidates = self._in_unit_cube(points)
        mean, spread = process.predict(candidates, return_std=True)
        margin = (process.predict(tried).min() - mean) / np.maximum(spread, 1e-9)
        improvement = spread * (margin * norm.cdf(margin) + norm.pdf(margin))
        return points[int(np.where([tuple(row) in seen for row in candidates], -1, improvement).argmax())]

    def _in_unit_cube(self, points: list[dict[str, Any]]) -> np.ndarray:
        return np.array([[axis.share(point[name]) for name, axis in self._axes.items()] for point in points])
