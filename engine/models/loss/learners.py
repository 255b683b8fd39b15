"""The six learners of loss given default, behind one estimator whose answers lie in 0..1."""

import warnings
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from connectors.errors import InputError, suggestion
from engine.core.protocols import Floats
from engine.core.settings.lgd import LEARNERS
from engine.models.learners.scores import Layers, through_layers
from engine.models.loss.defaults import Defaults
from engine.stats.encoding import Encoding, Numbers
from engine.stats.inputs import fitted_features, training_features

_MOST_SVR_LOANS = 2000
_MOST_LOANS_PER_TREE = 5000
_LEAST_LOANS = 20


def _unfitted(learner: str, loans: int, seed: int) -> Any:
    if learner == "linear":
        from sklearn.linear_model import Ridge

        return Ridge(alpha=10.0)
    if learner == "svr":
        from sklearn.svm import SVR

        return SVR(C=0.1, epsilon=0.1)
    if learner == "neighbours":
        from sklearn.neighbors import KNeighborsRegressor

        # The brute-force search is faster, but breaks ties by the size of the batch and the number of threads.
        return KNeighborsRegressor(min(30, loans // 4), algorithm="kd_tree")
    if learner == "network":
        from sklearn.neural_network import MLPRegressor

        stopping: dict[str, Any] = {"early_stopping": True, "n_iter_no_change": 4, "max_iter": 100}
        batch = min(256, loans // 10)
        return MLPRegressor(
            hidden_layer_sizes=(32, 16, 8),
            alpha=1.0,
            batch_size=batch,
            learning_rate_init=5e-3,
            random_state=seed,
            **stopping,
        )
    if learner == "forest":
        from sklearn.ensemble import RandomForestRegressor

        drawn = min(loans, _MOST_LOANS_PER_TREE)
        return RandomForestRegressor(50, min_samples_leaf=10, max_features=0.4, max_samples=drawn, random_state=seed)
    from lightgbm import LGBMRegressor

    # Losses are mostly noise, which LightGBM's own defaults fit.
    trees = int(np.clip(1.6 * np.sqrt(loans), 30, 500))
    size: dict[str, Any] = {"n_estimators": trees, "num_leaves": 15, "min_child_samples": min(40, loans // 4)}
    repeatable: dict[str, Any] = {"random_state": seed, "deterministic": True, "force_col_wise": True, "n_jobs": 1}
    return LGBMRegressor(learning_rate=0.05, verbose=-1, **size, **repeatable)


def excess_loss(estimator: Any, matrix: Floats) -> Floats:
    """Each loan's loss above the mean. A library's matrix product would make its last bits depend on the batch."""
    kind = type(estimator).__name__
    if kind == "Ridge":
        return Layers.linear(estimator.coef_, estimator.intercept_)(matrix)
    if kind == "MLPRegressor" and estimator.activation == "relu":
        layers = zip(estimator.coefs_, estimator.intercepts_, strict=True)
        return through_layers(layers, matrix, lambda units: np.maximum(units, 0))
    excess = getattr(estimator, "booster_", estimator).predict(matrix)
    return excess if excess.ndim == 1 else excess[:, 0] / excess[:, 1]


@dataclass(repr=False, eq=False)
class LgdRegressor(RegressorMixin, BaseEstimator):
    """Loss given default by one of the learners compared in Zhang, Andreeva and Dong (2025).

    `learner` is linear, svr, neighbours, network, forest or lightgbm, and `parameters` override the settings of the
    scikit-learn or LightGBM estimator behind it. Losses are clipped to 0..1 before the fit, and predictions after it.
    Under 20 loans give their mean loss.

    >>> cover = np.linspace(0, 1, 100)[:, None]
    >>> LgdRegressor("forest").fit(cover, np.where(cover[:, 0] < 0.5, 1.2, -0.1)).predict([[0.1], [0.9]])
    array([1., 0.])
    """

    learner: str = "lightgbm"
    _: KW_ONLY
    parameters: dict[str, Any] | None = None
    random_state: int | None = 0

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        if self.learner not in LEARNERS:
            hint = suggestion(str(self.learner), LEARNERS) or f" Choose from: {', '.join(LEARNERS)}."
            raise InputError(f"There is no LGD learner {self.learner!r}.{hint}")
        loans = Defaults.of(training_features(self, X), y, sample_weight)
        seed = int(check_random_state(self.random_state).randint(2**31))
        numbers: Numbers = "raw" if self.learner == "lightgbm" else "rank_gauss"
        self.encoding_, matrix = Encoding.fit(loans.features, loans.lgd, loans.weight, numbers=numbers, seed=seed)
        self.mean_ = float(np.average(loans.lgd, weights=loans.weight))
        excess, weight = loans.lgd - self.mean_, loans.relative_weight
        if len(loans) < _LEAST_LOANS or not np.ptp(loans.lgd):
            self.estimator_ = DummyRegressor(strategy="constant", constant=0.0).fit(matrix, excess)
            return self
        self.estimator_ = _unfitted(self.learner, len(loans), seed).set_params(**(self.parameters or {}))
        if self.learner == "neighbours":
            # The ratio of these two means is the neighbours' weighted mean.
            self.estimator_.fit(matrix, np.column_stack([weight * excess, weight]))
            return self
        if self.learner == "svr":  # Its cost grows with the square of the loans.
            rows = np.random.default_rng(seed).permutation(len(loans))[:_MOST_SVR_LOANS]
            matrix, excess, weight = matrix[rows], excess[rows], weight[rows]
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            self.estimator_.fit(matrix, excess, sample_weight=weight if np.ptp(weight) else None)
        return self

    def predict(self, X: Any) -> Floats:
        check_is_fitted(self, "estimator_")
        return np.clip(self.mean_ + excess_loss(self.estimator_, self.encoding_.matrix(fitted_features(self, X))), 0, 1)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        return tags
