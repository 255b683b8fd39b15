"""Logistic regression, plain and penalised. An importance is the size of a standardised coefficient."""

import warnings

import numpy as np
from pydantic import Field
from scipy.special import expit, logit
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning

from engine.core.protocols import Floats
from engine.models.learners.method import Method, Rows
from engine.models.learners.scores import Layers

_NEWTON_STEPS = 25


class Logistic(Method):
    """Maximum likelihood, with a ridge on the summed loss just large enough to keep a separable sample finite."""

    name = "logistic"

    l2: float = Field(0.1, gt=0)

    def train(self, rows: Rows) -> tuple[Layers, Floats]:
        model = linear_model.LogisticRegression(C=1 / self.l2, solver="newton-cholesky", tol=1e-7)
        model.fit(rows.matrix, rows.bad, rows.weight)
        return Layers.linear(model.coef_, model.intercept_), np.abs(model.coef_[0])


class ElasticNet(Method):
    """Mean log loss plus an elastic-net penalty, by coordinate descent within Newton steps as in glmnet."""

    name = "elastic-net"

    alpha: float = Field(0.001, gt=0)
    l1_ratio: float = Field(0.5, ge=0, le=1)

    def train(self, rows: Rows) -> tuple[Layers, Floats]:
        step = linear_model.ElasticNet(l1_ratio=self.l1_ratio, precompute=True, warm_start=True, tol=1e-7)
        log_odds = np.full(len(rows.bad), logit(rows.rate))
        for _ in range(_NEWTON_STEPS):
            pd = expit(log_odds)
            # The floor damps the step, which can otherwise overshoot where defaults are rare.
            curvature = np.maximum(pd * (1 - pd), 0.1 * np.abs(rows.bad - pd)) + 1e-9
            weight = rows.weight * curvature
            step.alpha = self.alpha * rows.weight.sum() / weight.sum()
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                step.fit(rows.matrix, log_odds + (rows.bad - pd) / curvature, weight)
            before, log_odds = log_odds, step.predict(rows.matrix)
            if np.abs(log_odds - before).mean() < 1e-3:
                break
        return Layers.linear(step.coef_, step.intercept_), np.abs(step.coef_)
