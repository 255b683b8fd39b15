"""The models that a champion is blended from, and the evidence on which they are judged.

With young loans, a new model has trained on every loan there is. So each member is cross-fitted: fitted again
on either half of the loans, and judged on each loan by the fit that never saw that loan.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from connectors.errors import InputError
from engine.core.protocols import Floats, Model
from engine.loop.book.sampling import Drawn
from engine.loop.journal import rounded
from engine.models.ensembles.blend import risk_of
from engine.models.ensembles.stacking import stack
from engine.models.version import Version
from engine.stats.logistic import Likelihood
from policies import Window

_LEAST_WEIGHT = 0.02


@dataclass(frozen=True)
class Member:
    """`cross_fitted[h]` never saw a loan of half `h`."""

    version: Version
    cross_fitted: tuple[Model, Model]

    @property
    def name(self) -> str:
        return self.version.name

    @property
    def window(self) -> Window:
        window = self.version.card["window"]
        first, last = date.fromisoformat(window["first"]), date.fromisoformat(window["last"])
        return Window(first, last + timedelta(1), window["half_life"], self.version.card["label"])


class Evidence:
    """The recent outcomes, and what each member would have said of those loans without having seen them."""

    def __init__(self, drawn: Drawn, champion: Model | None) -> None:
        order = np.argsort(drawn.half, kind="stable")
        self.sample = drawn.sample.take(order)
        self.likelihood = Likelihood(self.sample)
        features, first = self.sample.inputs, len(order) - int(drawn.half.sum())
        if champion:
            self.likelihood.calibrate(risk_of(champion, features))
        self._halves = features[:first], features[first:]
        self._risks: dict[str, Floats] = {}

    def risk(self, member: Member) -> Floats:
        if member.name not in self._risks:
            halves = zip(member.cross_fitted, self._halves, strict=True)
            self._risks[member.name] = np.concatenate([risk_of(model, half) for model, half in halves])
        return self._risks[member.name]

    def blended(self, members: Sequence[Member], weights: Mapping[str, float]) -> Floats:
        return sum(
            (weights[each.name] * self.risk(each) for each in members if each.name in weights),
            np.zeros(len(self.sample)),
        )

    def losses(self, risk: Floats) -> Floats:
        """Each loan's log loss after calibration, so that rankings are what is compared."""
        return self.likelihood.losses(risk + self.likelihood.calibration_shift(risk))

    def mean_loss(self, risk: Floats) -> float:
        return rounded(np.average(self.losses(risk), weights=self.sample.weight))

    def best_weights(self, members: Sequence[Member]) -> dict[str, float]:
        """Equal weights, until the outcomes say otherwise."""
        prior = np.full(len(members), 1 / len(members))
        weights = stack(np.array([self.risk(each) for each in members]), self.likelihood, prior)
        kept = (weights >= _LEAST_WEIGHT) | (np.arange(len(weights)) == weights.argmax())
        return {
            each.name: round(max(float(w), _LEAST_WEIGHT), 3)
            for each, w, keep in zip(members, weights, kept, strict=True)
            if keep
        }

    def thinned(self, members: Sequence[Member], size: int) -> list[Member]:
        """At most `size` members, oldest first. Of the two most alike, the older leaves: a model of a past regime
        resembles no newer one, so it stays for the day that its regime returns.
        """
        members = list(members)
        if len(members) <= size:
            return members
        covariance = np.cov([self.risk(each) for each in members], aweights=self.sample.weight * self.sample.observed)
        spread = np.sqrt(np.diag(covariance))
        flat = spread < 1e-6
        likeness = np.where(flat[:, None], 1.0, covariance / np.maximum(np.outer(spread, spread), 1e-12))
        likeness[np.tril_indices(len(members))] = -np.inf
        while len(members) > size:
            older = int(likeness.max(axis=1).round(9).argmax())
            del members[older]
            likeness = np.delete(np.delete(likeness, older, axis=0), older, axis=1)
        return members


def checked_weights(weights: Mapping[str, float], pool: Sequence[Member]) -> dict[str, float]:
    """A policy's own weights, without the zeros."""
    names = [each.name for each in pool]
    if not weights.keys() <= set(names) or not all(0 <= w < 1e3 for w in weights.values()) or not any(weights.values()):
        raise InputError(
            f"The policy gave the weights {dict(weights)}. Give weights of zero or more, not all zero, for {names}."
        )
    return {name: float(weights[name]) for name in names if weights.get(name)}
