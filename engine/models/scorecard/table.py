"""A fitted scorecard: base points, plus points for one bin of each feature."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar

import numpy as np
import polars as pl

from connectors.errors import InputError, suggestion
from engine.core.protocols import Features, Floats
from engine.models.scorecard.scaling import Scaling
from engine.stats.bins import Bins, Codes, Groups, bins_from_dict
from engine.stats.woe import Counts

_TABLE_SCHEMA = {"feature": pl.String, "bin": pl.String} | dict.fromkeys(
    ("loans", "goods", "bads", "default_rate", "woe", "points"), pl.Float64
)


@dataclass(frozen=True)
class Evidence:
    """What training saw of one feature. A cross-fitted `woe` comes from held-out folds, not from `counts`."""

    counts: Counts
    woe: Floats
    information_value: float
    coefficient: float = 0.0
    cross_fitted: bool = False

    def to_dict(self) -> dict[str, Any]:
        fields = dict(vars(self))
        return vars(fields.pop("counts")) | fields

    @classmethod
    def from_dict(cls, data: dict[str, Any], size: int) -> Evidence:
        loans, goods, bads, woe = (_per_bin(data[key], size) for key in ("loans", "goods", "bads", "woe"))
        value, coefficient = float(data["information_value"]), float(data["coefficient"])
        return cls(Counts(loans, goods, bads), woe, value, coefficient, bool(data["cross_fitted"]))


@dataclass(frozen=True)
class Characteristic:
    """One feature's bins and their points. Zero is the average. A blend has no evidence of its own."""

    feature: str
    bins: Bins
    points: Floats
    evidence: Evidence | None = None

    def column(self, features: pl.DataFrame) -> pl.Series:
        column = features.get_column(self.feature, default=None)
        if column is None:
            hint = suggestion(self.feature, features.columns) or " Add it; empty values are allowed."
            raise InputError(f"The model needs the column '{self.feature}', which is absent.{hint}")
        return column

    def assign(self, features: Features) -> Codes:
        """Each loan's bin."""
        if isinstance(features, pl.DataFrame):
            return self.bins.assign(self.column(features))
        return self.bins.assign_array(features.array(self.feature))

    def to_dict(self) -> dict[str, Any]:
        evidence = {"evidence": self.evidence.to_dict()} if self.evidence else {}
        return {"feature": self.feature, **self.bins.to_dict(), "points": self.points, **evidence}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Characteristic:
        bins = bins_from_dict(data)
        evidence = Evidence.from_dict(data["evidence"], len(bins)) if "evidence" in data else None
        return cls(str(data["feature"]), bins, _per_bin(data["points"], len(bins)), evidence)


@dataclass(frozen=True)
class PointsTable:
    kind: ClassVar[str] = "scorecard"

    base_points: float
    characteristics: tuple[Characteristic, ...]
    scaling: Scaling

    @property
    def features(self) -> list[str]:
        return [characteristic.feature for characteristic in self.characteristics]

    def score_and_unseen(self, features: Features) -> tuple[Floats, dict[str, int]]:
        """Each loan's score, and by feature how many loans had a level that training never saw."""
        total, unseen = np.full(features.height, self.base_points), {}
        for each in self.characteristics:
            codes = each.assign(features)
            total += each.points.take(codes)
            if isinstance(each.bins, Groups) and (count := np.count_nonzero(codes == each.bins.unseen)):
                unseen[each.feature] = int(count)
        return self.scaling.rounded(total), unseen

    def score(self, features: Features) -> Floats:
        return self.score_and_unseen(features)[0]

    def predict(self, features: pl.DataFrame) -> Floats:
        return self.scaling.pd(self.score(features))

    def shifted(self, log_odds: float) -> PointsTable:
        """The same ranking, with this much added to every loan's log-odds of default."""
        return replace(self, base_points=float(self.scaling.rounded(self.base_points - self.scaling.factor * log_odds)))

    def to_frame(self) -> pl.DataFrame:
        """The printed table: the base points, then a row for each bin."""
        base = pl.DataFrame({"feature": ["(base)"], "bin": [""], "points": [self.base_points]})
        parts = [pl.DataFrame(schema=_TABLE_SCHEMA), base]
        for each in self.characteristics:
            columns: dict[str, Any] = {"feature": each.feature, "bin": each.bins.labels, "points": each.points}
            if each.evidence:
                columns |= asdict(each.evidence.counts) | {"woe": each.evidence.woe}
            parts.append(pl.DataFrame(columns))
        rate = pl.col("bads") / (pl.col("goods") + pl.col("bads"))
        return pl.concat(parts, how="diagonal").with_columns(default_rate=rate.fill_nan(None))

    def to_dict(self) -> dict[str, Any]:
        characteristics = [each.to_dict() for each in self.characteristics]
        return {"scaling": asdict(self.scaling), "base_points": self.base_points, "characteristics": characteristics}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> PointsTable:
        characteristics = tuple(Characteristic.from_dict(each) for each in data["characteristics"])
        return cls(float(_per_bin([data["base_points"]], 1)[0]), characteristics, Scaling(**data["scaling"]))


def _per_bin(values: Any, size: int) -> Floats:
    array = np.array(values, dtype=np.float64)
    if array.shape != (size,) or not np.isfinite(array).all():
        raise ValueError("it does not hold one finite number for each bin")
    return array
