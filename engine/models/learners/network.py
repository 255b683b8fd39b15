"""A small neural network."""

import warnings
from functools import reduce
from typing import Annotated

import numpy as np
from pydantic import Field
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from engine.core.protocols import Floats
from engine.core.settings.base import Listed
from engine.models.learners.method import Method, Rows
from engine.models.learners.scores import Layers


class Network(Method):
    """Layers of tanh units, fitted by L-BFGS with a ridge on the summed loss. Importance follows the weights' sizes."""

    name = "network"

    hidden: Annotated[tuple[Annotated[int, Field(ge=1, le=1024)], ...], Listed] = Field(
        (8,), min_length=1, max_length=8
    )
    l2: float = Field(3.0, ge=0)
    max_iter: int = Field(60, ge=1, le=100_000)

    def train(self, rows: Rows) -> tuple[Layers, Floats]:
        model = MLPClassifier(
            self.hidden, "tanh", solver="lbfgs", alpha=self.l2, max_iter=self.max_iter, random_state=rows.seed
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # stopping early is intended
            model.fit(rows.matrix, rows.bad, rows.weight)
        reach = reduce(np.matmul, map(np.abs, model.coefs_))
        return Layers(tuple(zip(model.coefs_, model.intercepts_, strict=True))), reach[:, 0]
