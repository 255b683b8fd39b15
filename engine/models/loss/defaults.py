"""Defaulted loans with their losses, and the rule for a loss outside 0..1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from connectors.errors import InputError
from connectors.tables import as_features
from engine.core.protocols import Floats
from engine.stats.inputs import numeric_target, training_weight

_GREATEST_PLAUSIBLE_LGD = 2


def bounded_losses(lgd: Floats) -> Floats:
    """A loss below 0 counts as 0, and one above 1 as 1. NaN stays."""
    # Clipping would turn losses given in percent, or as amounts, into a book of total losses.
    if np.count_nonzero(lgd > _GREATEST_PLAUSIBLE_LGD) > np.count_nonzero(~np.isnan(lgd)) / 4:
        raise InputError(
            f"Over a quarter of the losses are above {_GREATEST_PLAUSIBLE_LGD}, so the column looks like a percentage "
            "or an amount. Give each loss as a share of the exposure, such as 0.45."
        )
    return lgd.clip(0, 1)


@dataclass(frozen=True)
class Defaults:
    """Row for row: features, a loss from 0 to 1, and a weight above zero."""

    features: pl.DataFrame
    lgd: Floats
    weight: Floats

    @classmethod
    def of(cls, features: Any, lgd: ArrayLike, weight: ArrayLike | None = None) -> Defaults:
        """Loans of no weight are left out."""
        frame = as_features(features)
        if not frame.width:
            raise InputError("The loans have no features. Give at least one column besides the loss and the dates.")
        weights = training_weight(weight, frame.height)
        return cls(frame, bounded_losses(numeric_target(lgd, frame.height)), weights).take(np.flatnonzero(weights))

    def __len__(self) -> int:
        return len(self.lgd)

    def take(self, rows: NDArray[np.integer]) -> Defaults:
        return Defaults(self.features[rows], self.lgd[rows], self.weight[rows])

    @property
    def relative_weight(self) -> Floats:
        """Weights of mean one, so that their unit does not change the strength of a penalty."""
        return self.weight / self.weight.mean()
