"""A fitted hazard model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.core.protocols import Floats
from engine.models.hazard.binning import Binning


@dataclass(frozen=True)
class HazardModel:
    """In its month of age a, which ends in calendar month m, a loan's hazard is

        by_age[a - 1] * by_month[m - first_month] * exp(log_risk)

    and its chance of the event in that month, were there no other way to leave, is 1 - exp(-hazard). Each feature's
    `effects` have a mean of zero over the time at risk.
    """

    binning: Binning
    effects: Mapping[str, Floats]
    by_age: Floats
    first_month: int
    by_month: Floats

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"binning": self.binning.to_dict(), "effects": dict(self.effects)}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> HazardModel:
        return cls(
            binning=Binning.from_dict(data["binning"]),
            effects={name: np.array(own, dtype=np.float64) for name, own in sorted(data["effects"].items())},
            first_month=int(data["first_month"]),
            **{name: np.array(data[name], dtype=np.float64) for name in ("by_age", "by_month")},
        )
