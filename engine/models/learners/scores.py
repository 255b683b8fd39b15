"""A fitted score on a matrix, on the scale of log-odds, and its stored form."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from engine.core.protocols import Floats
from engine.models.learners.storage import estimator_from_data, estimator_to_data

Output = Literal["raw", "mean", "probability", "decision"]

_LEAST_VOTE = 1e-4


def through_layers(
    layers: Iterable[tuple[Floats, Floats]], matrix: Floats, activation: Callable[[Floats], Floats]
) -> Floats:
    """Each row's output from layers of weights and biases, the same to the last bit in any batch."""
    units = np.ascontiguousarray(matrix.T)
    for depth, (weights, biases) in enumerate(layers):
        inputs = activation(units) if depth else units
        units = np.repeat(biases[:, None], len(matrix), axis=1)
        # A matrix product adds in an order that depends on the size of the batch.
        for values, row in zip(inputs, weights, strict=True):
            units += row[:, None] * values
    return units[0]


@dataclass(frozen=True)
class Layers:
    """Weights and biases, with tanh between one layer and the next. A logistic regression is one layer."""

    layers: tuple[tuple[Floats, Floats], ...]

    @classmethod
    def linear(cls, coefficients: ArrayLike, intercept: ArrayLike) -> Layers:
        return cls(((np.reshape(coefficients, (-1, 1)), np.reshape(intercept, 1)),))

    def __call__(self, matrix: Floats) -> Floats:
        return through_layers(self.layers, np.where(np.isnan(matrix), 0.0, matrix), np.tanh)

    def to_dict(self) -> dict[str, Any]:
        return {"layers": [{"weights": weights.tolist(), "biases": biases.tolist()} for weights, biases in self.layers]}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Layers:
        layers: list[tuple[Floats, Floats]] = []
        for layer in data["layers"]:
            biases = np.array(layer["biases"], dtype=np.float64)
            weights = np.array(layer["weights"], dtype=np.float64).reshape(-1, len(biases))
            if not np.isfinite(weights.sum() + biases.sum()) or (layers and len(weights) != len(layers[-1][1])):
                raise ValueError("its layers do not fit together")
            layers.append((weights, biases))
        return cls(tuple(layers))


@dataclass(frozen=True)
class LibraryModel:
    """A library's model. `output` says what is read from it."""

    estimator: Any
    output: Output

    def __call__(self, matrix: Floats) -> Floats:
        model = self.estimator
        if self.output == "decision":
            return np.asarray(model.decision_function(matrix), dtype=np.float64)
        if self.output == "raw":
            return model.predict(matrix, raw_score=True, num_threads=1)
        votes = model.predict(matrix, num_threads=1) if self.output == "mean" else model.predict_proba(matrix)[:, 1]
        return logit(np.clip(np.asarray(votes, dtype=np.float64), _LEAST_VOTE, 1 - _LEAST_VOTE))

    def to_dict(self) -> dict[str, Any]:
        return {"output": self.output, "estimator": estimator_to_data(self.estimator)}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> LibraryModel:
        return cls(estimator_from_data(data["estimator"]), data["output"])
