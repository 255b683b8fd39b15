"""Fitting and asking one member of an ensemble, whatever library it comes from."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.dummy import DummyClassifier
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing
from sklearn.utils.validation import has_fit_parameter

from connectors.errors import InputError
from engine.learners.base import Floats


def fit_member(estimator: Any, X: Any, target: Floats, weight: Floats, seed: int, classifier: bool = False) -> Any:
    """A seeded copy of `estimator`, fitted. One that takes no weights learns from rows drawn by weight."""
    if not hasattr(estimator, "predict_proba" if classifier else "predict"):
        wanted = "a classifier with predict_proba" if classifier else "a regressor"
        raise InputError(f"{estimator!r} cannot be a member of this ensemble. Give {wanted}.")
    member = clone(estimator)
    member.set_params(**{name: seed for name in member.get_params() if name.split("__")[-1] == "random_state"})
    weight_argument, options = _weight_argument(member), {}
    if np.ptp(weight) and weight_argument:
        options[weight_argument] = weight / weight.mean()
    elif np.ptp(weight):
        rows = np.random.default_rng(seed).choice(len(weight), len(weight), p=weight / weight.sum())
        X, target = _safe_indexing(X, rows), target[rows]
    if classifier and not np.ptp(target):
        return DummyClassifier().fit(X, target.astype(int))
    return member.fit(X, target.astype(int) if classifier else target, **options)


def predict_member(member: Any, X: Any, classifier: bool = False) -> Floats:
    if not classifier:
        return np.asarray(member.predict(X), dtype=np.float64).ravel()
    return np.asarray(member.predict_proba(X), dtype=np.float64) @ np.asarray(member.classes_, dtype=np.float64)


def _weight_argument(estimator: Any) -> str | None:
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return (inner := _weight_argument(last)) and f"{name}__{inner}"
    return "sample_weight" if has_fit_parameter(estimator, "sample_weight") else None
