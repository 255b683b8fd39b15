"""Checking what a caller gives one of the project's scikit-learn estimators or splitters."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_array, column_or_1d
from sklearn.utils.multiclass import type_of_target

from connectors.errors import InputError
from connectors.tables import as_features
from engine.core.protocols import Floats
from engine.stats.encoding import require_columns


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
        require_columns(names, X.columns)
        return _frame(X[names])
    return named_by_place(estimator, _frame(X), names)


def named_by_place(estimator: Any, features: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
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
    return check_array(_outcomes(y, rows), dtype=np.float64, ensure_2d=False, input_name="y")


def binary_target(y: ArrayLike, rows: int) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """The two classes in order, and whether each row is of the second, which is bad."""
    target = _outcomes(y, rows)
    values = pl.Series(target.tolist() if target.dtype == object else target, strict=False, nan_to_null=True)
    if values.has_nulls():
        raise InputError(f"The outcome of row {values.is_null().arg_max()} is missing. Leave such rows out.")
    classes = np.array(values.unique().sort().to_list())
    # scikit-learn's checks look for some of the words of these messages.
    if len(classes) == 1:
        raise InputError("y holds one class. Give loans of two classes, good and bad.")
    if len(classes) > 2:
        kind = type_of_target(classes, input_name="y")
        raise InputError(f"Only binary classification is supported, and y is {kind}. Give two classes, good and bad.")
    return classes, (values == values.max()).to_numpy()


def _outcomes(y: ArrayLike, rows: int) -> NDArray[Any]:
    target = column_or_1d(y, warn=True)
    if len(target) != rows:
        raise InputError(f"There are {rows} rows of features but {len(target)} outcomes. Give one for each row.")
    return target


def training_weight(sample_weight: ArrayLike | None, rows: int) -> Floats:
    weight = np.ones(rows) if sample_weight is None else np.asarray(sample_weight, dtype=np.float64)
    if weight.shape != (rows,) or not np.isfinite(weight).all() or (weight < 0).any():
        raise InputError(f"sample_weight must hold {rows} finite numbers of zero or more, one for each row.")
    if not weight.any():
        raise InputError("Every sample weight is zero. Give some rows a weight above zero.")
    return weight


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} cannot be {value!r}. Give a whole number of at least {least}.")
    return int(value)


def check_share(name: str, value: Any) -> None:
    if not isinstance(value, Real) or not 0 < float(value) <= 1:
        raise InputError(f"{name} cannot be {value!r}. Give a number above 0 and at most 1.")
