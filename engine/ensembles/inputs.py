"""Checking what a caller gives a scikit-learn estimator."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from sklearn.utils import check_array, column_or_1d

from connectors.errors import InputError, suggestion
from connectors.tables import as_features
from engine.learners.base import Floats


def training_features(estimator: Any, X: Any) -> pl.DataFrame:
    """`X` as a frame. Its columns are noted on the estimator."""
    features = _frame(X)
    estimator.features_, estimator.n_features_in_ = features.columns, features.width
    vars(estimator).pop("feature_names_in_", None)
    if _is_named(X):
        estimator.feature_names_in_ = np.array(features.columns, dtype=object)
    return features


def fitted_features(estimator: Any, X: Any) -> pl.DataFrame:
    """The columns that the estimator was fitted on: by name where both tables have names, otherwise by place."""
    names = estimator.features_
    if _is_named(X) and hasattr(estimator, "feature_names_in_"):
        for name in (name for name in names if name not in X.columns):
            raise InputError(f"The model needs the column '{name}'.{suggestion(name, X.columns) or ' Add it.'}")
        return _frame(X[names])
    features = _frame(X)
    if features.width != len(names):
        raise InputError(
            f"X has {features.width} features, but {type(estimator).__name__} is expecting {len(names)} features "
            "as input. Give the columns that it was fitted on, in the same order."
        )
    return features.rename(dict(zip(features.columns, names, strict=True)))


def _is_named(X: Any) -> bool:
    return hasattr(X, "columns") and all(isinstance(name, str) for name in X.columns)


def _frame(X: Any) -> pl.DataFrame:
    if not hasattr(X, "columns"):
        # NumPy would turn the numbers in a list that also holds text into text.
        X = check_array(X, dtype=object if isinstance(X, list) else None, ensure_all_finite=False)
    features = as_features(X)
    if not features.height or not features.width:
        raise InputError(f"X has {features.height} rows and {features.width} features. Give at least one of each.")
    return features


def numeric_target(y: ArrayLike, rows: int) -> Floats:
    target = check_array(column_or_1d(y, warn=True), dtype=np.float64, ensure_2d=False, input_name="y")
    if len(target) != rows:
        raise InputError(f"X has {rows} rows and y has {len(target)}. Give one outcome for each row.")
    return target


def training_weight(sample_weight: ArrayLike | None, rows: int) -> Floats:
    weight = np.ones(rows) if sample_weight is None else np.asarray(sample_weight, dtype=np.float64)
    if weight.shape != (rows,) or not np.isfinite(weight).all() or (weight < 0).any():
        raise InputError(f"sample_weight must hold {rows} finite numbers of zero or more, one for each row.")
    if not weight.any():
        raise InputError("Every sample weight is zero. Give some rows a weight above zero.")
    return weight


def check_count(name: str, value: Any) -> None:
    if not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} cannot be {value!r}. Give a whole number of 1 or more.")


def check_share(name: str, value: Any) -> None:
    if not isinstance(value, Real) or not 0 < float(value) <= 1:
        raise InputError(f"{name} cannot be {value!r}. Give a number above 0 and at most 1.")
