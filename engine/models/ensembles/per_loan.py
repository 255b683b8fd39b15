"""What the seven ensembles share: members fitted on parts of a table, and weights that may differ loan by loan."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_classifier
from sklearn.utils import Tags, _safe_indexing, check_random_state, get_tags
from sklearn.utils.validation import check_is_fitted

from connectors.tables.numbers import finite
from connectors.tables.words import words_of
from engine.core.protocols import Floats, Indices
from engine.models.ensembles.members import fit_member, predict_member
from engine.stats.bins import numbers_of
from engine.stats.encoding import Encoding
from engine.stats.inputs import binary_target, fitted_features, numeric_target, training_features, training_weight

_ROWS_PER_STEP = 8192


class Part(NamedTuple):
    """A learner, with the rows and columns that it learns from."""

    estimator: Any
    rows: Indices
    columns: Indices


class Loans(NamedTuple):
    """The same loans as the caller gave them, as a frame, and as numbers with the columns in the frame's order."""

    given: Any
    features: pl.DataFrame
    matrix: Floats

    def take(self, rows: Indices) -> Loans:
        given = None if self.given is None else _safe_indexing(self.given, rows)
        return Loans(given, self.features[rows], self.matrix[rows])


@dataclass(repr=False, eq=False)
class PerLoanEnsemble(BaseEstimator):
    """A subclass writes `_parts`; a dynamic one also writes `_fit_weighting` and `_weights`."""

    _: KW_ONLY
    encode: bool = True
    random_state: int | None = 0

    # The features that held words among their numbers. An ensemble that was stored earlier has no such list.
    _with_words = tuple[str, ...]()

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        return self._fit(X, y, sample_weight, members=None)

    def member_predictions(self, X: Any) -> Floats:
        """A row for each loan and a column for each member. A classifier's are the chances of the second class."""
        return self._in_steps(X, self._predictions)

    def member_weights(self, X: Any) -> Floats:
        """A row for each loan and a column for each member. Each row adds up to one."""
        return self._in_steps(X, lambda loans: self._weights(loans, lambda: self._predictions(loans)))

    def _parts(self, loans: Loans, target: Floats, weight: Floats, random: np.random.Generator) -> list[Part]:
        raise NotImplementedError

    def _fit_weighting(
        self, loans: Loans, target: Floats, weight: Floats, parts: list[Part], random: np.random.Generator
    ) -> None:
        """Learn what `_weights` needs. Equal weights need nothing."""

    def _weights(self, loans: Loans, predictions: Callable[[], Floats]) -> Floats:
        return np.full((len(loans.matrix), len(self.estimators_)), 1 / len(self.estimators_))

    def _target(self, y: ArrayLike, rows: int) -> Floats:
        return numeric_target(y, rows)

    def _fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None, members: list[Any] | None) -> Self:
        features = training_features(self, X)
        target, weight = self._target(y, features.height), training_weight(sample_weight, features.height)
        used = np.flatnonzero(weight)
        features, target, weight = features[used], target[used], weight[used]
        random = np.random.default_rng(check_random_state(self.random_state).randint(2**31))
        unit_target = (target - target.min()) / (np.ptp(target) or 1)
        # Members are given features by their columns, so each has one, and a word among numbers is a null.
        seed = int(random.integers(2**31))
        self.encoding_, matrix = Encoding.fit(features, unit_target, weight, seed=seed, words=False)
        self._with_words = tuple(column.name for column in features if words_of(column) is not None)
        loans = Loans(None if self.encode else _safe_indexing(X, used), features, self._in_order(matrix))
        known = ~np.isnan(loans.matrix)
        self.centre_ = weight @ np.where(known, loans.matrix, 0) / np.maximum(weight @ known, np.finfo(float).tiny)
        parts = self._parts(loans, target, weight, random)
        seeds = random.integers(2**31, size=len(parts)).tolist()
        self.columns_ = [part.columns for part in parts]
        self.bounds_ = [_category_bounds(loans, part) for part in parts]
        self.estimators_: list[Any] = members or [
            fit_member(
                part.estimator,
                self._member_input(loans.take(part.rows), part.estimator, member),
                target[part.rows],
                weight[part.rows],
                seeds[member],
                classifier=is_classifier(self),
            )
            for member, part in enumerate(parts)
        ]
        self._fit_weighting(loans, target, weight, parts, random)
        return self

    def _in_order(self, matrix: Floats) -> Floats:
        return matrix[:, [self.encoding_.features.index(name) for name in self.features_]]

    def _member_input(self, loans: Loans, estimator: Any, member: int) -> Any:
        columns = self.columns_[member]
        if not self.encode:
            return _safe_indexing(loans.given, columns, axis=1)
        matrix = loans.matrix[:, columns].clip(*self.bounds_[member])
        if hasattr(estimator, "__sklearn_tags__") and get_tags(estimator).input_tags.allow_nan:
            return matrix
        return np.where(np.isnan(matrix), self.centre_[columns], matrix)

    def _member_prediction(self, loans: Loans, member: int) -> Floats:
        estimator = self.estimators_[member]
        inputs = self._member_input(loans, estimator, member)
        return predict_member(estimator, inputs, classifier=is_classifier(self))

    def _predictions(self, loans: Loans) -> Floats:
        return np.column_stack([self._member_prediction(loans, member) for member in range(len(self.estimators_))])

    def _combined(self, loans: Loans) -> Floats:
        predictions = self._predictions(loans)
        return combine(predictions, self._weights(loans, lambda: predictions))

    def _in_steps(self, X: Any, work: Callable[[Loans], Floats]) -> Floats:
        """A few thousand loans at a time, so that memory beyond the input and the answer is bounded."""
        check_is_fitted(self, "estimators_")
        features, results = fitted_features(self, X), []
        # In a small batch, such a feature may hold nothing but words.
        for name in self._with_words:
            if not features[name].dtype.is_numeric():
                features = features.with_columns(finite(pl.Series(name, numbers_of(features[name], words=True))))
        if not self.encode and hasattr(self, "feature_names_in_") and hasattr(X, "columns"):
            X = X[features.columns]
        for start in range(0, features.height, _ROWS_PER_STEP):
            step = features.slice(start, _ROWS_PER_STEP)
            given = None if self.encode else _safe_indexing(X, np.arange(start, start + step.height))
            results.append(work(Loans(given, step, self._in_order(self.encoding_.matrix(step)))))
        return np.concatenate(results)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        return tags


def _category_bounds(loans: Loans, part: Part) -> Floats:
    """The least and greatest figure that a member saw for each category; numbers are left unbounded.

    Within one cluster the levels' figures can be nearly equal, and a line through them is no guide to other levels.
    """
    seen = loans.matrix[np.ix_(part.rows, part.columns)]
    numeric = np.array([dtype.is_numeric() for dtype in loans.features.dtypes])[part.columns]
    return np.where(numeric, [[-np.inf], [np.inf]], [seen.min(axis=0), seen.max(axis=0)])


def combine(predictions: Floats, weights: Floats) -> Floats:
    """The weighted mean, which rounding cannot carry outside the members' own range."""
    return np.clip((predictions * weights).sum(axis=1), predictions.min(axis=1), predictions.max(axis=1))


def fit_with_members_of(other: PerLoanEnsemble, ensemble: PerLoanEnsemble, X: Any, y: Any, weight: Any) -> None:
    """Fit only the weighting. `other` has drawn the same parts, from the same loans and seed, and fitted them."""
    ensemble._fit(X, y, weight, members=other.estimators_)


class Regression(RegressorMixin, PerLoanEnsemble):
    def predict(self, X: Any) -> Floats:
        return self._in_steps(X, self._combined)


class Classification(ClassifierMixin, PerLoanEnsemble):
    def predict_proba(self, X: Any) -> Floats:
        chance = self._in_steps(X, self._combined)
        return np.column_stack([1 - chance, chance])

    def predict(self, X: Any) -> NDArray[Any]:
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]

    def _target(self, y: ArrayLike, rows: int) -> Floats:
        self.classes_, bad = binary_target(y, rows)
        return bad.astype(np.float64)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
