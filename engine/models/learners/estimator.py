"""Any scikit-learn classifier as a learner."""

from __future__ import annotations

from typing import Any

import numpy as np
from pydantic import Field, ValidationError
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from connectors.errors import InputError, suggestion
from engine.core.protocols import Floats
from engine.models.learners.arguments import refusal
from engine.models.learners.method import Method, Rows
from engine.models.learners.scores import LibraryModel, Output
from engine.models.learners.weighted_fit import fit_weighted


class Estimator(Method):
    """The estimator gets a standardised matrix with no nulls. Its output is always rescaled on held-out folds."""

    estimator: Any
    calibration_folds: int | None = Field(3, ge=0, le=20)

    @classmethod
    def around(cls, estimator: Any, params: dict[str, Any]) -> Estimator:
        name = type(estimator).__name__
        if not hasattr(estimator, "get_params"):
            raise InputError(f"{name} has no get_params. Derive it from sklearn.base.BaseEstimator.")
        known = estimator.get_params()
        own = {key: value for key, value in params.items() if key in Method.model_fields and key not in known}
        if unknown := params.keys() - own.keys() - known.keys():
            key = min(unknown)
            raise InputError(f"{name} has no parameter '{key}'.{suggestion(key, known) or ' Remove it.'}")
        estimator = clone(estimator).set_params(**{key: params[key] for key in params.keys() - own.keys()})
        if not (hasattr(estimator, "predict_proba") or hasattr(estimator, "decision_function")):
            raise InputError(
                f"{name} has neither predict_proba nor decision_function. Choose a classifier that has one."
            )
        try:
            return cls(estimator=estimator, **own)
        except ValidationError as error:
            raise refusal(name, error) from None

    @property
    def label(self) -> str:
        return type(self.estimator).__name__

    def train(self, rows: Rows) -> tuple[LibraryModel, Floats | None]:
        model = clone(self.estimator)
        unseeded = [key for key, value in model.get_params().items() if key.endswith("random_state") and value is None]
        model.set_params(**dict.fromkeys(unseeded, rows.seed))
        try:
            fit_weighted(model, rows.matrix, rows.bad.astype(int), rows.weight, rows.seed)
        except (ValueError, TypeError) as error:
            raise InputError(f"{self.label} cannot be fitted: {error} Check its parameters.") from error
        last = model[-1] if isinstance(model, Pipeline) else model
        gains = getattr(last, "feature_importances_", getattr(last, "coef_", np.zeros(0)))
        usable = np.size(gains) == rows.matrix.shape[1]
        output: Output = "probability" if hasattr(model, "predict_proba") else "decision"
        return LibraryModel(model, output), np.abs(np.ravel(gains).astype(np.float64)) if usable else None
