"""An LGD model as the loop and the model files hold it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from engine.core.protocols import Floats
from engine.core.settings.lgd import EnsembleSettings, LossSettings
from engine.models.loss.catalogue import make_estimator
from engine.models.loss.defaults import Defaults
from engine.models.loss.state import from_data, to_data
from engine.stats.encoding import Encoding


@dataclass(frozen=True)
class LgdModel:
    estimator: Any
    kind: ClassVar[str] = "lgd"

    @property
    def encoding(self) -> Encoding:
        return self.estimator.encoding_

    @property
    def features(self) -> tuple[str, ...]:
        return self.encoding.features

    @property
    def categorical(self) -> tuple[str, ...]:
        return self.encoding.categorical

    def predict(self, features: pl.DataFrame) -> Floats:
        return self.estimator.predict(features) if features.height else np.empty(0)

    def to_dict(self) -> dict[str, Any]:
        return {"estimator": to_data(self.estimator)}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> LgdModel:
        model = cls(from_data(data["estimator"]))
        # One empty loan goes through, so that a damaged file fails now, where its name is known.
        model.predict(pl.DataFrame({name: pl.Series([None], dtype=pl.Float64) for name in model.features}))
        return model


def fit_lgd(
    features: pl.DataFrame,
    lgd: ArrayLike,
    weight: ArrayLike | None,
    settings: LossSettings,
    seed: int,
    shape: EnsembleSettings | None = None,
) -> LgdModel:
    """The same loans in the same order, with the same seed, give the same model whatever the order of the columns."""
    # A stream cannot tell a feature with no value yet from an absent one, so neither may change the model.
    names = [column.name for column in features if column.count()] or features.columns
    loans = Defaults.of(pl.DataFrame([features[name] for name in sorted(names)]), lgd, weight)
    learner = settings.lgd_learner or "lightgbm"
    estimator = make_estimator(learner, settings.lgd_ensemble, shape or EnsembleSettings.load(), seed)
    return LgdModel(estimator.fit(loans.features, loans.lgd, loans.weight))
