"""A model under the name that a run gave it."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from engine.core.protocols import Model


@dataclass(frozen=True)
class Version:
    """A named model, and the card that says where it came from."""

    name: str
    model: Model
    card: dict[str, Any]

    @property
    def weights(self) -> dict[str, float]:
        """The fitted models that it blends; itself alone if it is one."""
        return self.card.get("weights", {self.name: 1.0})

    def with_inputs(self, features: pl.DataFrame) -> pl.DataFrame:
        """A feature that none of these loans had is missing in all."""
        absent = [name for name in self.model.features if name not in features]
        return features.with_columns(pl.lit(None, pl.Float64).alias(name) for name in absent)
