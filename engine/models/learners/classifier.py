"""The fitted form of every learner but the scorecard: an encoding, a score on its matrix, and a calibration."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import polars as pl
from scipy.special import expit

from engine.core.protocols import Floats
from engine.models.learners.scores import Layers, LibraryModel
from engine.stats.encoding import Encoding

_LEAST_PD = 1e-6


@dataclass(frozen=True)
class Classifier:
    """PD = expit(intercept + slope * score). `importances` is each feature's share of the gain, largest first."""

    kind: ClassVar[str] = "classifier"

    learner: str
    encoding: Encoding
    score: Layers | LibraryModel
    intercept: float
    slope: float
    importances: dict[str, float]

    @property
    def features(self) -> tuple[str, ...]:
        return self.encoding.features

    @property
    def categorical(self) -> tuple[str, ...]:
        return self.encoding.categorical

    def predict(self, features: pl.DataFrame) -> Floats:
        matrix = self.encoding.matrix(features)
        scores = self.score(matrix) if len(matrix) else np.zeros(0)
        return np.clip(expit(self.intercept + self.slope * scores), _LEAST_PD, 1 - _LEAST_PD)

    def to_dict(self) -> dict[str, Any]:
        return {
            "learner": self.learner,
            "importances": self.importances,
            "calibration": {"intercept": self.intercept, "slope": self.slope},
            "encoding": self.encoding.to_dict(),
            "score": self.score.to_dict(),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Classifier:
        encoding, calibration = Encoding.from_dict(data["encoding"]), data["calibration"]
        score = Layers.from_dict(data["score"]) if "layers" in data["score"] else LibraryModel.from_dict(data["score"])
        if isinstance(score, Layers) and len(score.layers[0][0]) != len(encoding.sources):
            raise ValueError("its weights do not match its features")
        intercept, slope = float(calibration["intercept"]), float(calibration["slope"])
        return cls(data["learner"], encoding, score, intercept, slope, data["importances"])
