"""META-DESR: a second model predicts each member's error on a loan, and the members are weighted by it."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from connectors.errors import InputError
from engine.core.protocols import Floats
from engine.models.ensembles.bagging import Bags
from engine.models.ensembles.members import fit_member, predict_member
from engine.models.ensembles.neighbourhood import Neighbourhood, Scaling, inverse_weights, reference_rows
from engine.models.ensembles.per_loan import Classification, Loans, Part, Regression
from engine.stats.inputs import whole_number

_MOST_REFERENCE_LOANS = 5000
_LEAST_SHARE_OF_MEAN_ERROR = 0.01


@dataclass(repr=False, eq=False)
class _MetaDes(Bags):
    _: KW_ONLY
    n_neighbors: int = 20
    n_profiles: int = 20
    meta_estimator: Any = None

    def _fit_weighting(
        self, loans: Loans, target: Floats, weight: Floats, parts: list[Part], random: np.random.Generator
    ) -> None:
        whole_number("n_neighbors", self.n_neighbors)
        whole_number("n_profiles", self.n_profiles)
        rows, learned = reference_rows(parts, len(target), _MOST_REFERENCE_LOANS, random)
        if learned.all(axis=0).any():
            raise InputError(
                f"META-DESR judges members on the loans that they did not see, and n_samples = {len(target)} at a "
                f"sample_share of {self.sample_share} leaves none. Lower sample_share, or give more loans."
            )
        unseen_by_some = ~learned.all(axis=1)
        rows, learned = rows[unseen_by_some], learned[unseen_by_some]
        # NaN stands for a member's prediction on a loan that it learned from, which would flatter it.
        predictions = np.full(learned.shape, np.nan)
        for member, seen in enumerate(learned.T):
            predictions[~seen, member] = self._member_prediction(loans.take(rows[~seen]), member)
        self.errors_ = np.nan_to_num(np.abs(predictions - target[rows, None]) ** self._power)
        self.error_weights_ = ~learned * weight[rows, None]
        self.mean_errors_ = np.average(self.errors_, axis=0, weights=self.error_weights_)
        self.scaling_ = Scaling.fit(loans.matrix, self.centre_, weight)
        self.neighbourhood_ = Neighbourhood(self.scaling_(loans.matrix[rows]), learned)
        self.profiles_ = Neighbourhood(_profiles(predictions), learned)
        features = self._meta_features(self.neighbourhood_.points, predictions, own_rows=True)
        self.meta_estimator_ = fit_member(
            _default_meta_estimator() if self.meta_estimator is None else self.meta_estimator,
            features[~learned],
            self.errors_[~learned],
            self.error_weights_[~learned],
            int(random.integers(2**31)),
        )

    @property
    def _power(self) -> int:
        # Absolute error rewards the lowest PD whenever defaults are rare, so a classifier is judged by squared error.
        return 2 if is_classifier(self) else 1

    def _weights(self, loans: Loans, predictions: Callable[[], Floats]) -> Floats:
        features = self._meta_features(self.scaling_(loans.matrix), predictions(), own_rows=False)
        errors = predict_member(self.meta_estimator_, features.reshape(-1, features.shape[-1]))
        errors = np.maximum(errors, _LEAST_SHARE_OF_MEAN_ERROR * self.mean_errors_.mean())
        return inverse_weights(errors.reshape(features.shape[:2]) ** (2 / self._power))

    def _meta_features(self, points: Floats, predictions: Floats, own_rows: bool) -> Floats:
        """For each loan and member: the least, greatest, mean and spread of all the predictions; the member's own;
        and its mean error on the nearest loans, by features and then by output profile."""
        summaries = [
            summary(predictions, 1, keepdims=True) for summary in (np.nanmin, np.nanmax, np.nanmean, np.nanstd)
        ]
        nearby = self._local_errors(self.neighbourhood_, points, self.n_neighbors, own_rows)
        alike = self._local_errors(self.profiles_, _profiles(predictions), self.n_profiles, own_rows)
        return np.stack(np.broadcast_arrays(*summaries, predictions, nearby, alike), axis=-1)

    def _local_errors(self, index: Neighbourhood, queries: Floats, count: int, own_rows: bool) -> Floats:
        rows = index.nearest(queries, count + own_rows)[1]
        weights = self.error_weights_[rows]
        if own_rows:
            itself = rows == np.arange(len(rows))[:, None]
            itself[:, -1] |= ~itself.any(axis=1)  # Its duplicates came first, and one neighbour too many is left.
            weights[itself] = 0
        total, fallback = weights.sum(axis=1), np.tile(self.mean_errors_, (len(rows), 1))
        return np.divide((weights * self.errors_[rows]).sum(axis=1), total, out=fallback, where=total > 0)


def _profiles(predictions: Floats) -> Floats:
    return np.where(np.isnan(predictions), np.nanmean(predictions, axis=1, keepdims=True), predictions)


def _default_meta_estimator() -> Any:
    from lightgbm import LGBMRegressor

    return LGBMRegressor(n_estimators=60, num_leaves=15, min_child_samples=50, deterministic=True, n_jobs=1, verbose=-1)


class MetaDesRegressor(Regression, _MetaDes):
    """Bags weighted by 1 / the square of their predicted error (Zhang, Andreeva and Dong, 2025, algorithm 3).

    Unlike the paper's, the errors that it learns from are out of bag, and no loan is its own neighbour.

    >>> from sklearn.linear_model import LinearRegression
    >>> ensemble = MetaDesRegressor(LinearRegression()).fit([[0], [1], [2], [3]], [0.1, 0.2, 0.3, 0.4])
    >>> ensemble.predict([[4]]).round(2)
    array([0.5])
    """


class MetaDesClassifier(Classification, _MetaDes):
    """Bags weighted by 1 / their predicted Brier score (after Zhang, Andreeva and Dong, 2025, algorithm 3).

    >>> from sklearn.linear_model import LogisticRegression
    >>> MetaDesClassifier(LogisticRegression()).fit([[0], [1], [8], [9]], [0, 0, 1, 1]).predict([[2], [7]])
    array([0, 1])
    """
