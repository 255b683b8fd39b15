"""Permutation importance (Breiman, 2001), for a model of any kind."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from connectors.tables import as_features
from engine.learners.base import Model
from engine.validation.metrics import gini


def permutation_importance(
    model: Model, features: Any, bad: ArrayLike, weight: ArrayLike | None = None, *, repeats: int = 3, seed: int = 0
) -> dict[str, float]:
    """The Gini that is lost when each feature is shuffled, largest first. Give loans that the model has not seen."""
    frame, rng = as_features(features), np.random.default_rng(seed)
    whole = gini(bad, model.predict(frame), weight)
    # With unequal weights, the stand-in values must be drawn by weight to be those of the book.
    share = None if weight is None or np.ptp(weight) == 0 else np.divide(weight, np.sum(weight))
    shuffles = [rng.choice(frame.height, frame.height, replace=share is not None, p=share) for _ in range(repeats)]
    lost = {}
    for name in model.features:
        shuffled = (frame.with_columns(frame[name].gather(rows)) for rows in shuffles)
        lost[name] = whole - float(np.mean([gini(bad, model.predict(each), weight) for each in shuffled]))
    return dict(sorted(lost.items(), key=lambda item: -item[1]))
