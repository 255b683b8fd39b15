"""Blending models in log-odds. A blend of scorecards is one scorecard, because points add."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import polars as pl

from connectors.tables.words import word_values
from engine.core.protocols import Features, Floats, Model, frame_of
from engine.models.files import model_from_dict
from engine.models.scorecard.scaling import Scaling
from engine.models.scorecard.table import Characteristic, PointsTable
from engine.stats.bins import Bins, Groups, Intervals
from engine.stats.logistic import log_odds, probability


@dataclass(frozen=True)
class Blend:
    """A blend of models that are not all scorecards. Its file names its members, whose files lie beside it."""

    kind: ClassVar[str] = "blend"

    members: Mapping[str, Model]
    weights: Mapping[str, float]
    shift: float = 0.0

    @property
    def features(self) -> list[str]:
        return sorted({name for member in self.members.values() for name in member.features})

    def predict(self, features: pl.DataFrame) -> Floats:
        risk = np.full(features.height, self.shift)
        for name, member in self.members.items():
            risk += self.weights[name] * risk_of(member, features)
        return probability(risk)

    def shifted(self, log_odds: float) -> Blend:
        return replace(self, shift=round(self.shift + log_odds, 6))

    def to_dict(self) -> dict[str, Any]:
        return {"weights": dict(self.weights), "shift": self.shift}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Blend:
        weights = {name: float(weight) for name, weight in data["weights"].items()}
        return cls({name: model_from_dict(data["members"][name]) for name in weights}, weights, float(data["shift"]))


def risk_of(model: Model, features: Features) -> Floats:
    """Each loan's log-odds of default."""
    if isinstance(model, PointsTable):
        return (model.scaling.offset - model.score(features)) / model.scaling.factor
    return log_odds(model.predict(frame_of(features)))


def blend(members: Mapping[str, Model], weights: Mapping[str, float]) -> PointsTable | Blend:
    """The model whose log-odds are the weighted sum of the members'."""
    tables = [(model, weights[name]) for name, model in members.items() if isinstance(model, PointsTable)]
    if len(tables) < len(members):
        return Blend(members, weights)
    scaling = tables[0][0].scaling
    base, by_feature = scaling.offset, dict[str, list[Characteristic]]()
    for table, weight in tables:
        weight *= scaling.factor / table.scaling.factor
        base += weight * (table.base_points - table.scaling.offset)
        for each in table.characteristics:
            by_feature.setdefault(each.feature, []).append(replace(each, points=weight * each.points))
    characteristics = tuple(_added(parts, scaling) for _, parts in sorted(by_feature.items()))
    return PointsTable(float(scaling.rounded(base)), characteristics, scaling)


def _added(parts: Sequence[Characteristic], scaling: Scaling) -> Characteristic:
    """One feature's points from several tables, on bins fine enough to tell all of theirs apart."""

    def points_at(values: pl.Series) -> Floats:
        return scaling.rounded(sum(part.points.take(part.bins.assign(values)) for part in parts))

    bins: Bins
    if groups := [part.bins for part in parts if isinstance(part.bins, Groups)]:
        levels = pl.concat([each.levels for each in groups]).unique().cast(pl.String).sort()
        at_levels = points_at(levels.append(pl.Series([None], dtype=pl.String)).cast(pl.Categorical))
        distinct, group = np.unique(-at_levels[:-1], return_inverse=True)
        names, ends = levels[:-1].gather(np.argsort(group, kind="stable")).to_list(), np.cumsum(np.bincount(group))
        bins = Groups(tuple(tuple(names[start:end]) for start, end in zip(np.r_[0, ends], ends, strict=False)))
        points = np.r_[-distinct, at_levels[-1], scaling.rounded(sum(part.points[-1] for part in parts))]
    else:
        intervals = [part.bins for part in parts if isinstance(part.bins, Intervals)]
        cuts = np.unique([cut for each in intervals for cut in each.cuts])
        specials = tuple(sorted({value for each in intervals for value in each.specials}))
        lows = np.r_[-np.inf, cuts]
        ordinary = sum(
            part.points.take(np.searchsorted(own.cuts, lows, side="right"))
            for part, own in zip(parts, intervals, strict=True)
        )
        words = tuple(sorted({word for each in intervals for word in each.words}))
        bins = Intervals(tuple(cuts.tolist()), specials, words)
        points = np.r_[scaling.rounded(ordinary), points_at(pl.Series(np.r_[specials, word_values(words), np.nan]))]
    return Characteristic(parts[0].feature, bins, points + 0.0)
