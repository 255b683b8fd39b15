"""Fitting and asking one member of an ensemble, whatever library it comes from."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.dummy import DummyClassifier

from connectors.errors import InputError
from engine.core.protocols import Floats
from engine.models.learners.weighted_fit import fit_weighted


def fit_member(estimator: Any, X: Any, target: Floats, weight: Floats, seed: int, classifier: bool = False) -> Any:
    """A seeded copy of `estimator`, fitted. One that takes no weights learns from rows drawn by weight."""
    if not hasattr(estimator, "predict_proba" if classifier else "predict"):
        wanted = "a classifier with predict_proba" if classifier else "a regressor"
        raise InputError(f"{estimator!r} cannot be a member of this ensemble. Give {wanted}.")
    if classifier:
        estimator, target = estimator if np.ptp(target) else DummyClassifier(), target.astype(int)
    member = clone(estimator)
    member.set_params(**{name: seed for name in member.get_params() if name.split("__")[-1] == "random_state"})
    if np.ptp(weight):
        fit_weighted(member, X, target, weight / weight.mean(), seed)
    else:
        member.fit(X, target)
    return member


def predict_member(member: Any, X: Any, classifier: bool = False) -> Floats:
    if not classifier:
        return np.asarray(member.predict(X), dtype=np.float64).ravel()
    return np.asarray(member.predict_proba(X), dtype=np.float64) @ np.asarray(member.classes_, dtype=np.float64)
