"""The models that a champion is blended from, and their track record.

A model is judged only on defaults that came after it was built. A new one has no such record, so it starts with
that of the model that it follows: the last one fitted on the same memory by the same learner.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np

from connectors.errors import InputError
from engine.core.dates import MONTH, ordinal
from engine.core.protocols import Floats, Model, Stored
from engine.loop.management.context import TickContext
from engine.loop.management.recent import HALF_LIFE
from engine.models.ensembles.blend import Aligned, Blend, blend
from engine.models.ensembles.stacking import TrackRecord
from engine.models.scorecard.table import PointsTable
from engine.models.version import Version
from engine.stats.logistic import hazard_of
from policies import Window

_LEAST_WEIGHT = 0.05


@dataclass(frozen=True)
class Member:
    """`cross_fitted[h]` never saw a loan of half `h`. Only a comparison of challenger and champion needs them."""

    version: Version
    cross_fitted: Sequence[Model] = ()

    @property
    def name(self) -> str:
        return self.version.name

    @property
    def window(self) -> Window:
        window = self.version.card["window"]
        first, last = date.fromisoformat(window["first"]), date.fromisoformat(window["last"])
        return Window(first, last + timedelta(1), window["half_life"], self.version.card["label"])


class Pool:
    """Its members, oldest first. Their record runs up to the ordinal `reviewed`."""

    def __init__(self, members: Sequence[Member] = (), record: TrackRecord | None = None, reviewed: int = 0) -> None:
        self.members, self.record, self.reviewed = members, record or TrackRecord.empty(len(members)), reviewed
        self._aligned = Aligned({each.name: each.version.model for each in members})
        self._places = list(range(len(members)))

    @property
    def _newest(self) -> list[int]:
        built = [each.version.card["built"] for each in self.members]
        return [at for at, day in enumerate(built) if day == built[-1]]

    @property
    def newest_card(self) -> Mapping[str, Any]:
        return self.members[self._newest[0]].version.card if self.members else {}

    def _risks(self, features: Stored) -> Floats:
        return self._aligned.risks(features)[self._places]

    def blended(self, weights: Mapping[str, float]) -> PointsTable | Blend:
        return blend({each.name: each.version.model for each in self.members if each.name in weights}, weights)

    def _weights(self) -> Floats:
        """The last rebuild's models share equally, until the record says otherwise."""
        prior = np.zeros(len(self.members))
        prior[self._newest] = 1 / len(self._newest)
        return self.record.best_weights(prior)

    def best_weights(self) -> dict[str, float]:
        weights = self._weights()
        kept = (weights >= _LEAST_WEIGHT) | (np.arange(len(weights)) == weights.argmax())
        weights = np.maximum(weights * weights.sum() / max(weights[kept].sum(), 1e-12), _LEAST_WEIGHT)
        return {
            each.name: round(float(w), 3) for each, w, keep in zip(self.members, weights, kept, strict=True) if keep
        }

    @property
    def allowance(self) -> float:
        """What the newest of the longest memories found."""
        known = [each for each in reversed(self.members) if "hazard" in each.version.card]
        longest = min(known, key=lambda each: (each.window.start, -(each.window.half_life or np.inf)), default=None)
        return longest.version.card["hazard"]["allowance"] if longest else 0.0

    def review(self, context: TickContext) -> None:
        """Bring the record up to this tick."""
        since, self.reviewed = self.reviewed, context.vintages.now
        if not self.members or since == self.reviewed:
            return
        recent, features = context.recent, context.vintages.ledger.features
        news = recent.news(since)
        at_risk = np.flatnonzero(news.time)
        rows = np.concatenate([news.bads, recent.rows.take(at_risk)])
        logs = np.log(hazard_of(self._risks(features[rows]))) if len(rows) else np.zeros((len(self.members), 0))
        record = self.record.faded(0.5 ** ((self.reviewed - since) / MONTH / HALF_LIFE))
        bads, loans = np.split(logs, [len(news.bads)], axis=1)
        self.record = record.plus(self._weights(), bads, news.bad_weight, loans, news.time.take(at_risk))

    def joined_by(self, new: Sequence[Member], size: int, context: TickContext) -> Pool:
        """With these, and at most `size` in all. The old model most like another leaves: one of a past regime
        resembles none, so it stays for the day that its regime returns.
        """
        if not self.members:
            pool = Pool(new, None, context.vintages.now)
        else:
            same = np.eye(len(self.members))
            heirs = same[self._newest] if len(self._newest) == len(new) else np.tile(self._weights(), (len(new), 1))
            pool = Pool([*self.members, *new], self.record.inherited(np.vstack([same, heirs])), context.vintages.now)
        if len(pool.members) > size:
            pool._keep(_least_alike(pool._risks(context.recent.features), context.recent.weight, size, len(new)))
        return pool

    def _keep(self, places: list[int]) -> None:
        self.record = self.record.inherited(np.eye(len(self.members))[places])
        self.members = [self.members[at] for at in places]
        self._places = places

    def state(self) -> dict[str, Any]:
        return {
            "pool": [each.name for each in self.members],
            "cross_fitted": [each.name for each in self.members if each.cross_fitted],
            "record": self.record.to_dict(),
            "reviewed": self.reviewed,
        }

    @classmethod
    def restored(
        cls, state: Mapping[str, Any], version: Callable[[str], Version], half: Callable[[str], Model]
    ) -> Pool:
        halves = {name: (half(f"{name}-0"), half(f"{name}-1")) for name in cross_fitted_members(state)}
        members = [Member(version(name), halves.get(name, ())) for name in state["pool"]]
        if "record" in state:
            return cls(members, TrackRecord.from_dict(state["record"]), state["reviewed"])
        # Version 1 of the run folder has no record. It begins when the last member was built.
        return cls(members, None, ordinal(date.fromisoformat(members[-1].version.card["built"])) if members else 0)

    def checked(self, weights: Mapping[str, float]) -> dict[str, float]:
        """A policy's own weights, without the zeros."""
        names = [each.name for each in self.members]
        if (
            not weights.keys() <= set(names)
            or not all(0 <= w < 1e3 for w in weights.values())
            or not any(weights.values())
        ):
            raise InputError(
                f"The policy gave the weights {dict(weights)}. Give weights of zero or more, not all zero, for {names}."
            )
        return {name: float(weights[name]) for name in names if weights.get(name)}


def cross_fitted_members(state: Mapping[str, Any]) -> list[str]:
    """In version 1 of the run folder, that was every member."""
    return state.get("cross_fitted", state["pool"])


def _least_alike(risks: Floats, weight: Floats, size: int, new: int) -> list[int]:
    """The `new` last models stay. Of two that are alike, the one that is nearer to the rest goes."""
    centred = risks - (risks @ weight)[:, None]
    covariance = (centred * weight) @ centred.T
    spread = np.sqrt(np.diag(covariance))
    likeness = np.where((spread < 1e-6)[:, None], 1.0, covariance / np.maximum(np.outer(spread, spread), 1e-12))
    np.fill_diagonal(likeness, -1)
    places = list(range(len(risks)))
    while len(places) > size:
        nearest = np.sort(likeness[np.ix_(places, places)], axis=1).round(9)
        spare = range(len(places) - new if len(places) > new else len(places))
        del places[max(spare, key=lambda at: (nearest[at, -1], nearest[at, -2]))]
    return places
