"""The weights of least loss for a pool of models (Breiman, 1996, "Stacked regressions"), kept up as defaults come."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.core.protocols import Floats

#: The pulls of each weight, and of their sum, towards the prior's. A pull yields to about so many telling defaults.
PULL, PULL_ON_SUM = 20.0, 50.0


@dataclass(frozen=True)
class TrackRecord:
    """How well some models ranked the defaults that came after they were built, as sums that fade.

    The log-likelihood of weights w is taken as w @ target - w @ information @ w / 2. `loss` over `time` is each
    model's own log loss.
    """

    information: Floats
    target: Floats
    loss: Floats
    time: float = 0.0

    @classmethod
    def empty(cls, models: int) -> TrackRecord:
        return cls(np.zeros((models, models)), np.zeros(models), np.zeros(models))

    def faded(self, factor: float) -> TrackRecord:
        return TrackRecord(self.information * factor, self.target * factor, self.loss * factor, self.time * factor)

    def plus(self, weights: Floats, bads: Floats, bad_weight: Floats, loans: Floats, time: Floats) -> TrackRecord:
        """Add a period, taken about the blend of these `weights`. Its level is left free: only rankings count.

        `bads` and `loans` hold a row of log hazards for each model: of the period's defaults, and of a sample of the
        loans at risk, which were so for `time`.
        """
        defaults = bad_weight.sum()
        if not defaults or not time.any():
            return TrackRecord(self.information, self.target, self.loss, self.time + float(time.sum()))
        share = time * np.exp(np.minimum(weights @ loans, 30))
        share /= share.sum()
        centre, precision = (loans @ share)[:, None], defaults / (bad_weight @ bad_weight)
        centred = loans - centre
        information = precision * defaults * (centred * share) @ centred.T
        target = precision * (bads - centre) @ bad_weight + information @ weights
        loss = defaults * (1 - np.log(defaults / (np.exp(loans) @ time))) - bads @ bad_weight
        return TrackRecord(
            self.information + information, self.target + target, self.loss + loss, self.time + float(time.sum())
        )

    def inherited(self, heirs: Floats) -> TrackRecord:
        """The record of other models: each takes over that of the blend in its row."""
        loss = heirs @ self.loss / np.maximum(heirs.sum(axis=1), 1e-12)
        return TrackRecord(heirs @ self.information @ heirs.T, heirs @ self.target, loss, self.time)

    def best_weights(self, prior: Floats) -> Floats:
        """None is negative. Their sum falls below one when every model is too sure of itself."""
        from scipy.optimize import nnls

        pull = PULL * np.eye(len(prior)) + PULL_ON_SUM
        root = np.linalg.cholesky(self.information + pull)
        return nnls(root.T, np.linalg.solve(root, self.target + pull @ prior))[0]

    def to_dict(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> TrackRecord:
        target, loss = (np.array(data[name], dtype=np.float64) for name in ("target", "loss"))
        information = np.array(data["information"], dtype=np.float64).reshape(len(target), len(loss))
        return cls(information, target, loss, float(data["time"]))
