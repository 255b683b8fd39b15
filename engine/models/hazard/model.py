"""A fitted hazard model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from engine.core.protocols import Features, Floats
from engine.models.hazard.binning import Binning
from engine.stats.bins import Codes


@dataclass(frozen=True)
class HazardModel:
    """In its month of age a, which ends in calendar month m, a loan's hazard is

        by_age[a - 1] * by_month[m - first_month] * exp(log_risk)

    and its chance of the event in that month, were there no other way to leave, is 1 - exp(-hazard). Each feature's
    `effects` have a mean of zero over the time at risk. `events_by_age` and `events_by_month` count independent events.
    """

    binning: Binning
    effects: Mapping[str, Floats]
    by_age: Floats
    first_month: int
    by_month: Floats
    events_by_age: Floats
    events_by_month: Floats

    def contributions(self, features: Features) -> dict[str, Floats]:
        """Each feature's part of `log_risk`."""

        def codes(name: str) -> Codes:
            bins = self.binning.bins[name]
            if isinstance(features, pl.DataFrame):
                return bins.assign(features[name])
            return bins.assign_array(features.array(name))

        return {name: own.take(codes(name)) for name, own in self.effects.items()}

    def log_risk(self, features: Features) -> Floats:
        return sum(self.contributions(features).values(), np.zeros(features.height))

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"binning": self.binning.to_dict(), "effects": dict(self.effects)}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> HazardModel:
        curves = ("by_age", "by_month", "events_by_age", "events_by_month")
        return cls(
            binning=Binning.from_dict(data["binning"]),
            effects={name: np.array(own, dtype=np.float64) for name, own in sorted(data["effects"].items())},
            first_month=int(data["first_month"]),
            **{name: np.array(data[name], dtype=np.float64) for name in curves},
        )
