"""Making model versions: fitting, blending and calibrating them, and writing their cards."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import polars as pl

from engine.core.dates import MONTH, ordinal
from engine.core.protocols import Learner, Model
from engine.core.settings.run import LoopSettings
from engine.loop.book.profiles import training_profile
from engine.loop.book.sampling import Drawn, draw
from engine.loop.book.vintages import Vintages
from engine.loop.journal import Journal
from engine.loop.management.calibration import calibration_card
from engine.loop.management.pool import Member
from engine.loop.management.windows import TooFewLoans
from engine.models.ensembles.blend import Blend, blend, risk_of
from engine.models.leaks import find_leaks, refuse_leaks
from engine.models.learners.catalogue import learner_name, make_learner, params_of
from engine.models.learners.choice import fit_with_evidence
from engine.models.preparation import Preparation
from engine.models.scorecard.fitting import ScorecardLearner
from engine.models.scorecard.table import PointsTable
from engine.models.version import Version
from policies import Window

_POOLED_IV_GAIN = 0.005


class Trainer:
    def __init__(self, settings: LoopSettings, journal: Journal) -> None:
        self._settings, self._journal = settings, journal
        self.learner = learner_name(settings.learner), make_learner(settings)
        self.pool_learners = [
            (name, _for_the_pool(learner, settings))
            for name, learner in (
                self.learner,
                *((learner_name(each), make_learner(settings, each)) for each in settings.pool_learners),
            )
        ]
        self._preparation = Preparation.from_settings(settings).to_dict()
        #: How many versions have been named.
        self.made = 0

    def version(self, vintages: Vintages, model: Model, card: dict[str, Any]) -> Version:
        self.made += 1
        name, kinds = f"m{self.made:04d}", vintages.ledger.features.kinds
        common = {"name": name, "built": vintages.day.isoformat(), "horizon": self._settings.horizon}
        inputs: dict[str, Any] = {
            "categorical": [each for each in model.features if kinds.get(each)],
            "preparation": self._preparation,
        }
        inputs["profile"] = training_profile(vintages, model.features, card)
        version = Version(name, model, common | card | inputs)
        self._journal.entries.models.append(version)
        return version

    def drawn(self, vintages: Vintages, window: Window) -> Drawn:
        drawn = draw(vintages, window)
        if drawn.sample.bad.all():
            raise TooFewLoans("every loan in the window is bad")
        if not self.made:
            refuse_leaks(
                find_leaks(drawn.sample.features, drawn.sample.bad, drawn.sample.weight), self._settings.accept
            )
        # A feature that has cuts or special values may not have had a value yet.
        if absent := named_features(self._settings) - set(drawn.sample.inputs.columns):
            features = drawn.sample.features.with_columns(
                pl.lit(None, pl.Float64).alias(name) for name in sorted(absent)
            )
            return replace(drawn, sample=replace(drawn.sample, inputs=features))
        return drawn

    def fit(self, vintages: Vintages, window: Window, drawn: Drawn, learner: tuple[str, Learner]) -> Version:
        sample = drawn.sample
        model, choice = fit_with_evidence(learner[1], sample, self._seed(vintages))
        undecided = vintages.ledger["originated"].take(vintages.ledger.undecided())
        first, end = ordinal(window.start), ordinal(window.end)
        loans = sum(totals.loans for month, totals in vintages.ledger.months.items() if first <= month * MONTH < end)
        card = {
            "learner": choice.get("chosen", learner[0]),
            "label": window.label,
            "window": {
                "first": window.start.isoformat(),
                "last": (window.end - timedelta(1)).isoformat(),
                "half_life": window.half_life,
            },
            "loans": loans - int(((undecided >= first) & (undecided < end)).sum()),
            "defaults": int(sample.bad.sum()),
            "rows_fitted": len(sample),
            "young_loans": window.end > vintages.mature_before,
            **({"choice": choice} if choice else {}),
        }
        risk = risk_of(model, sample.inputs)
        return self.version(vintages, model, card | calibration_card(vintages, sample, risk))

    def member(self, vintages: Vintages, version: Version, drawn: Drawn, learner: Learner) -> Member:
        cross_fitted = []
        for half in (False, True):
            other = drawn.sample.take(np.flatnonzero(drawn.half != half))
            # A handful of defaults can all fall in one half; the model itself then stands in for that half's.
            cross_fitted.append(
                learner.fit(other, self._seed(vintages)) if 0 < other.bad.sum() < len(other) else version.model
            )
            self._journal.entries.cross_fitted[f"{version.name}-{int(half)}"] = cross_fitted[-1]
        return Member(version, (cross_fitted[0], cross_fitted[1]))

    def _seed(self, vintages: Vintages) -> int:
        return (self._settings.seed * 1_000_003 + vintages.day.toordinal()) % 2**31

    def blended(self, members: Sequence[Member], weights: Mapping[str, float]) -> PointsTable | Blend:
        return blend({each.name: each.version.model for each in members if each.name in weights}, weights)


def _for_the_pool(learner: Learner, settings: LoopSettings) -> Learner:
    """Blending averages away the noise of weak features, so a pooled scorecard may take more of them."""
    if isinstance(learner, ScorecardLearner) and "min_iv_gain" not in params_of(settings, "scorecard"):
        return replace(learner, min_iv_gain=_POOLED_IV_GAIN)
    return learner


def named_features(settings: LoopSettings) -> set[str]:
    """The features for which a learner is given cuts, special values or a monotone direction."""
    tables = [params_of(settings, learner) for learner in (settings.learner, *settings.pool_learners)]
    own = [params.get(key) for params in tables for key in ("cuts", "special", "monotone")]
    return {name for each in own if isinstance(each, Mapping) for name in each}
