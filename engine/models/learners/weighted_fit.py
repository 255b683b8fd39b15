"""Fitting any scikit-learn estimator to weighted rows, whether or not it takes weights."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing
from sklearn.utils.validation import has_fit_parameter

from engine.core.protocols import Floats


def fit_weighted(estimator: Any, X: Any, target: NDArray[Any], weight: Floats, seed: int) -> None:
    """One that takes no weights gets rows drawn by weight. A target of integers is classes, of which none is lost."""
    if argument := _weight_argument(estimator):
        estimator.fit(X, target, **{argument: weight})
        return
    # Systematic resampling gives each row once when weights are equal. Unshuffled, it would fall into step with a
    # file of matched pairs, and draw one side of each.
    random = np.random.default_rng(seed)
    order, steps = random.permutation(len(weight)), np.arange(len(weight)) + random.uniform(0.01, 0.99)
    rows = np.sort(order[np.searchsorted(np.cumsum(weight[order] / weight.mean()), steps)])
    if target.dtype.kind == "i":
        classes, first = np.unique(target, return_index=True)
        rows = np.append(rows, first[~np.isin(classes, target[rows])])
    estimator.fit(_safe_indexing(X, rows), target[rows])


def _weight_argument(estimator: Any) -> str | None:
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return (inner := _weight_argument(last)) and f"{name}__{inner}"
    return "sample_weight" if has_fit_parameter(estimator, "sample_weight") else None
