"""Blending models in log-odds. A blend of scorecards is one scorecard, because points add."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any, ClassVar

import numpy as np
import polars as pl

from connectors.tables.words import word_values
from engine.core.protocols import Features, Floats, Model, Stored, frame_of
from engine.models.files import model_from_dict
from engine.models.scorecard.coarsening import MOST_GROUPS, coarsened, each_level, regrouped, shared_levels
from engine.models.scorecard.table import Characteristic, PointsTable
from engine.stats.bins import Bins, Codes, Groups, Intervals, level_codes
from engine.stats.crossed import crossed
from engine.stats.logistic import log_odds, probability
from engine.stats.woe import sums


@dataclass(frozen=True)
class Blend:
    """A blend of models that are not all scorecards. Its file names its members, whose files lie beside it."""

    kind: ClassVar[str] = "blend"

    members: Mapping[str, Model]
    weights: Mapping[str, float]
    shift: float = 0.0
    #: Points on top of the members', by which a behavioural model is calibrated in each arrears state.
    points: PointsTable | None = None

    @property
    def features(self) -> list[str]:
        return sorted({name for each in (*self.members.values(), self.points) if each for name in each.features})

    def predict(self, features: pl.DataFrame) -> Floats:
        risk = np.full(features.height, self.shift)
        for name, member in self.members.items():
            risk += self.weights[name] * risk_of(member, features)
        return probability(risk + risk_of(self.points, features) if self.points else risk)

    def shifted(self, log_odds: float) -> Blend:
        return replace(self, shift=round(self.shift + log_odds, 6))

    def to_dict(self) -> dict[str, Any]:
        points = {"points": self.points.to_dict()} if self.points else {}
        return {"weights": dict(self.weights), "shift": self.shift, **points}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Blend:
        weights = {name: float(weight) for name, weight in data["weights"].items()}
        members = {name: model_from_dict(data["members"][name]) for name in weights}
        points = PointsTable.from_dict(data["points"]) if "points" in data else None
        return cls(members, weights, float(data["shift"]), points)


def risk_of(model: Model, features: Features) -> Floats:
    """Each loan's log-odds of default."""
    if isinstance(model, PointsTable):
        return (model.scaling.offset - model.score(features)) / model.scaling.factor
    return log_odds(model.predict(frame_of(features)))


class Aligned:
    """Several models, to be scored together. Scorecards are put on common bins, which are found once."""

    def __init__(self, members: Mapping[str, Model]) -> None:
        self._members = members
        self._tables = [model for model in members.values() if isinstance(model, PointsTable)]

    @cached_property
    def features(self) -> dict[str, tuple[Bins, Floats]]:
        """For each feature: bins that tell all the tables' apart, and by bin and table, the log-odds of being good."""
        parts: dict[str, dict[int, Characteristic]] = {}
        for number, table in enumerate(self._tables):
            for each in table.characteristics:
                parts.setdefault(each.feature, {})[number] = each
        features = {}
        for name, own in sorted(parts.items()):
            bins, places = _common_bins([each.bins for each in own.values()])
            woe = np.zeros((len(bins), len(self._tables)))
            for (number, each), place in zip(own.items(), places, strict=True):
                woe[:, number] = each.points.take(place) / self._tables[number].scaling.factor
            features[name] = bins, woe
        return features

    @cached_property
    def intercepts(self) -> Floats:
        return np.array([(each.scaling.offset - each.base_points) / each.scaling.factor for each in self._tables])

    def risks(self, features: Stored) -> Floats:
        """A row of log-odds of default for each member."""
        total = np.tile(self.intercepts, (features.height, 1))
        codes = {name: bins.assign_array(features.array(name)) for name, (bins, _) in self.features.items()}
        woe = {name: own for name, (_, own) in self.features.items()}
        for group in crossed(codes, {name: len(own) for name, own in woe.items()}):
            total -= group.table(woe).take(group.cells, axis=0)
        of_tables = iter(total.T)
        models = self._members.values()
        return np.array(
            [next(of_tables) if isinstance(each, PointsTable) else risk_of(each, features) for each in models]
        )


def blend(members: Mapping[str, Model], weights: Mapping[str, float]) -> PointsTable | Blend:
    """The model whose log-odds are the weighted sum of the members'. A blend of scorecards is kept readable."""
    tables = [model for model in members.values() if isinstance(model, PointsTable)]
    if len(tables) < len(members):
        return Blend(members, weights)
    aligned, own = Aligned(members), np.array([weights[name] for name in members])
    scaling, characteristics = tables[0].scaling, []
    for name, (bins, woe) in aligned.features.items():
        bins, blended = _readable(bins, woe, woe @ own)
        characteristics.append(Characteristic(name, bins, scaling.rounded(scaling.factor * blended)))
    return PointsTable(scaling.offset, tuple(characteristics), scaling).shifted(float(own @ aligned.intercepts))


def _common_bins(parts: Sequence[Bins]) -> tuple[Bins, list[Codes]]:
    """Bins fine enough to tell all of these apart, and for each part, its bin for each of them."""
    if all(each == parts[0] for each in parts):
        return parts[0], [np.arange(len(parts[0]))] * len(parts)
    if shared := shared_levels(parts):
        return shared
    if groups := [each for each in parts if isinstance(each, Groups)]:
        common = each_level(tuple(sorted(set(chain(*(group for each in groups for group in each.groups))))))
        codes = np.concatenate([level_codes(common.levels), [0]])
        # A feature that had no value yet was taken as a number.
        places = [
            np.append(each.assign_array(codes), each.unseen)
            if isinstance(each, Groups)
            else np.full(len(common), each.missing)
            for each in parts
        ]
        return common, places
    intervals = [each for each in parts if isinstance(each, Intervals)]
    cuts, specials, words = (
        tuple(sorted({value for each in intervals for value in getattr(each, kind)}))
        for kind in ("cuts", "specials", "words")
    )
    lows, others = (-np.inf, *cuts), np.concatenate([specials, word_values(words), [np.nan]])
    places = [
        np.concatenate([np.searchsorted(each.cuts, lows, side="right"), each.assign_array(others)])
        for each in intervals
    ]
    return Intervals(cuts, specials, words), places


def _readable(bins: Bins, members: Floats, woe: Floats) -> tuple[Bins, Floats]:
    """A number stays monotone if it is so in each member, and levels that the members tell apart stay in few groups."""
    from scipy.optimize import isotonic_regression

    if isinstance(bins, Intervals):
        ordered = slice(len(bins.cuts) + 1)
        steps = np.diff(members[ordered], axis=0)
        rises, falls = (steps > 0).any(axis=0), (steps < 0).any(axis=0)
        if rises.any() and falls.any() and not (rises & falls).any():
            tries = [isotonic_regression(woe[ordered], increasing=each).x for each in (True, False)]
            woe[ordered] = min(tries, key=lambda own: float(((own - woe[ordered]) ** 2).sum()))
    elif len(bins.groups) > MOST_GROUPS and len(np.unique(woe)) <= MOST_GROUPS + 2:
        bins, into = regrouped(bins, -woe[: len(bins.groups)])
        return bins, sums(into, woe) / sums(into, None)
    bins, _, woe = coarsened(bins, woe, np.ones(len(bins)))
    return bins, woe
