"""The parameters that a search varies, and which way each makes a model simpler."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from optuna.distributions import FloatDistribution, IntDistribution

from connectors.errors import InputError

_GRID_POINTS = 3

_BOOSTING = {
    "n_estimators": {"low": 50, "high": 400, "log": True},
    "max_depth": {"low": 2, "high": 6},
    "learning_rate": {"low": 0.02, "high": 0.2, "log": True},
    "subsample": [0.6, 1.0],
}
SPACES: dict[str, dict[str, Any]] = {
    "scorecard": {
        "min_bin_size": {"low": 0.01, "high": 0.1, "log": True},
        "min_iv_gain": {"low": 0.003, "high": 0.1, "log": True},
    },
    "logistic": {"l2": {"low": 0.01, "high": 100.0, "log": True}},
    "elastic-net": {"alpha": {"low": 1e-5, "high": 0.03, "log": True}, "l1_ratio": {"low": 0.0, "high": 1.0}},
    "forest": {
        "max_depth": {"low": 4, "high": 12},
        "min_samples_leaf": {"low": 5, "high": 100, "log": True},
        "colsample": {"low": 0.2, "high": 0.8},
    },
    "adaboost": {key: _BOOSTING[key] for key in ("n_estimators", "learning_rate")} | {"max_depth": [1, 2]},
    "network": {"hidden": {"low": 2, "high": 32, "log": True}, "l2": {"low": 0.3, "high": 30.0, "log": True}},
    "online": {"forgetting": {"low": 0.005, "high": 0.1, "log": True}},
    **dict.fromkeys(("lightgbm", "xgboost", "catboost"), _BOOSTING),
}
_FLEXIBLE_WHEN_HIGH = ("n_estimators", "max_depth", "learning_rate", "hidden", "max_iter", "forgetting", "C")
_FLEXIBLE_WHEN_LOW = ("l2", "alpha", "ridge", "min_samples_leaf", "min_bin_size", "min_iv_gain", "n_neighbors")


@dataclass(frozen=True)
class Axis:
    """One parameter. A list of values is searched by position, so list them in order."""

    distribution: FloatDistribution | IntDistribution
    values: list[Any] | None = None

    @classmethod
    def of(cls, name: str, given: Any) -> Axis:
        match given:
            case [_, *_]:
                return cls(IntDistribution(0, len(given) - 1), list(given))
            case {"low": int() | float() as low, "high": int() | float() as high, **other} if (
                other in ({}, {"log": True}, {"log": False})
                and -1e15 < low < high < 1e15
                and (low > 0 or not other.get("log"))
            ):
                if isinstance(low, int) and isinstance(high, int):
                    return cls(IntDistribution(low, high, log=bool(other.get("log"))))
                return cls(FloatDistribution(low, high, log=bool(other.get("log"))))
        raise InputError(
            f"'{name}' in [space] cannot be {given!r}. Give a list of values, or a range such as "
            "{ low = 0.01, high = 0.3, log = true }, with low under high, and above 0 on a log scale."
        )

    def value(self, point: Any) -> Any:
        if self.values is not None:
            return self.values[point]
        # Four digits are plenty, and read well in a settings file.
        return float(f"{point:.4g}") if isinstance(point, float) else point

    def grid(self) -> list[Any]:
        if self.values is not None:
            return list(range(len(self.values)))
        return sorted({self.at(share) for share in np.linspace(0, 1, _GRID_POINTS)})

    def at(self, share: float) -> int | float:
        """The point that lies this share of the way along."""
        low, high = self.distribution.low, self.distribution.high
        point = low * (high / low) ** share if self.distribution.log else low + (high - low) * share
        point = float(np.clip(point, low, high))
        return round(point) if isinstance(self.distribution, IntDistribution) else point

    def share(self, point: float) -> float:
        ends = np.array([self.distribution.low, self.distribution.high, point], dtype=np.float64)
        low, high, point = np.log(ends) if self.distribution.log else ends
        return float((point - low) / (high - low)) if high > low else 0.0


def flexibility(axes: dict[str, Axis], points: dict[str, Any]) -> float:
    """The sum, over the parameters whose effect is known, of how far each is from its simple end."""
    total = 0.0
    for name, axis in axes.items():
        share, key = axis.share(points[name]), name.rpartition("__")[2]
        if key not in (*_FLEXIBLE_WHEN_HIGH, *_FLEXIBLE_WHEN_LOW):
            continue
        if axis.values is not None:
            sizes = [np.inf if value is None or isinstance(value, str) else np.sum(value) for value in axis.values]
            share = float(np.mean(np.less(sizes, sizes[points[name]])))
        total += share if key in _FLEXIBLE_WHEN_HIGH else 1 - share
    return total
