"""Making model versions: fitting them, and writing their cards."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.core.dates import MONTH, ordinal
from engine.core.protocols import Learner, Model
from engine.core.settings.run import LoopSettings
from engine.loop.book.loan_months import LoanMonths
from engine.loop.book.profiles import training_profile
from engine.loop.book.sampling import Drawn, draw
from engine.loop.book.sampling_hash import LOAN_BITS
from engine.loop.book.vintages import Vintages
from engine.loop.journal import Journal
from engine.loop.management.calibration import calibration_card
from engine.loop.management.context import TickContext
from engine.loop.management.memories import Memories, hazard_card, life_table_of
from engine.loop.management.pool import Member
from engine.loop.management.windows import TooFewLoans
from engine.models.ensembles.blend import risk_of
from engine.models.hazard.model import HazardModel
from engine.models.hazard.points import HazardScorecard
from engine.models.leaks import find_leaks, refuse_leaks
from engine.models.learners.arguments import borrower_column
from engine.models.learners.catalogue import learner_name, make_learner, params_of
from engine.models.learners.choice import fit_with_evidence
from engine.models.preparation import Preparation
from engine.models.scorecard.fitting import OF_SELECTION, ScorecardLearner
from engine.models.version import Version
from engine.stats.logistic import hazard_of
from policies import Window

_HARDLY_OBSERVED = 1e-3


class Trainer:
    def __init__(self, settings: LoopSettings, journal: Journal) -> None:
        self._settings, self._journal = settings, journal
        self.learner = learner_name(settings.learner), make_learner(settings)
        self._pool_learners = [
            (learner_name(settings.learner), _for_the_pool(self.learner[1], settings)),
            *(
                (learner_name(each), _for_the_pool(make_learner(settings, each), settings))
                for each in settings.pool_learners
            ),
        ]
        self._preparation = Preparation.from_settings(settings).to_dict()
        #: Whether the ledger holds a tape's rows, several to a loan, for a behavioural model.
        self.behavioural = False
        #: The features whose values, when loans are scored, are not set against those of training.
        self.unwatched: Collection[str] = ()
        #: How many versions have been named.
        self.made = 0
        self._hazards: list[HazardModel] = []

    def version(self, vintages: Vintages, model: Model, card: dict[str, Any]) -> Version:
        self.made += 1
        name, kinds = f"m{self.made:04d}", vintages.ledger.features.kinds
        common = {"name": name, "built": vintages.day.isoformat(), "horizon": self._settings.horizon}
        inputs: dict[str, Any] = {
            "categorical": [each for each in model.features if kinds.get(each)],
            "preparation": self._preparation,
        }
        watched = [each for each in model.features if each not in self.unwatched]
        inputs["profile"] = training_profile(vintages, watched, card)
        version = Version(name, model, common | card | inputs)
        self._journal.entries.models.append(version)
        return version

    def drawn(self, vintages: Vintages, window: Window) -> Drawn:
        drawn = draw(vintages, window)
        if drawn.sample.bad.all():
            raise TooFewLoans("every loan in the window is bad")
        if self.behavioural:
            group = (vintages.ledger["sampling_hash"].take(drawn.rows) & LOAN_BITS).astype(np.intp)
            drawn = replace(drawn, sample=replace(drawn.sample, group=group))
        if not self.made:
            # Of a vintage too young to show anything, only the defaults are drawn. Its every value would look telling.
            weight = drawn.sample.weight * (drawn.sample.observed > _HARDLY_OBSERVED)
            refuse_leaks(
                find_leaks(drawn.sample.features, drawn.sample.bad, weight),
                [*self._settings.accept, *filter(None, [self._settings.borrower])],
            )
        # A feature that has cuts or special values may not have had a value yet.
        if absent := named_features(self._settings) - set(drawn.sample.inputs.columns):
            features = drawn.sample.features.with_columns(
                pl.lit(None, pl.Float64).alias(name) for name in sorted(absent)
            )
            return replace(drawn, sample=replace(drawn.sample, inputs=features))
        return drawn

    def members(self, context: TickContext, windows: Sequence[Window], pooled: bool, cross_fit: bool) -> list[Member]:
        """A model for each window; if `pooled`, one by each of the pool's learners."""
        vintages, members = context.vintages, []
        learners: Sequence[tuple[str, Learner | HazardScorecard]] = self._pool_learners
        if not pooled:
            # Selection would stop soon after arrears, and drop the features that rank the loans with none.
            learners = learners[:1] if self.behavioural else [self.learner]
        # The first sample is searched for leaks, whoever learns from it.
        sampled = not self.made or any(not isinstance(learner, HazardScorecard) for _, learner in learners)
        samples = [self.drawn(vintages, window) for window in windows] if sampled else []
        by_hazard = pooled or isinstance(learners[0][1], HazardScorecard)
        memories = Memories(context, windows, self._hazards) if by_hazard else None
        for number, window in enumerate(windows):
            for name, learner in learners:
                if isinstance(learner, HazardScorecard):
                    assert memories is not None
                    version = self._fit_hazard(vintages, window, memories, number, (name, learner))
                    halves: list[Model | None] = [
                        memories.without_half(number, learner, half) for half in (0, 1) if cross_fit
                    ]
                else:
                    loans = memories.loans(number) if memories else None
                    version = self.fit(vintages, window, samples[number], (name, learner), loans)
                    halves = [
                        self._without_half(vintages, samples[number], learner, half) for half in (0, 1) if cross_fit
                    ]
                # A handful of defaults can all fall in one half; the model itself then stands in for that half's.
                members.append(Member(version, [each or version.model for each in halves]))
                for half, model in enumerate(members[-1].cross_fitted):
                    self._journal.entries.cross_fitted[f"{version.name}-{half}"] = model
        if memories:
            self._hazards = list(memories.fitted.values())
        return members

    def fit(
        self,
        vintages: Vintages,
        window: Window,
        drawn: Drawn,
        learner: tuple[str, Learner],
        loan_months: LoanMonths | None = None,
    ) -> Version:
        """Given `loan_months`, its card holds the curves by age and by calendar month that go with its ranking."""
        sample = drawn.sample
        model, choice = fit_with_evidence(learner[1], sample, self._seed(vintages))
        card = _window_card(vintages, window, choice.get("chosen", learner[0]), sample.bad)
        card |= {"choice": choice} if choice else {}
        card |= calibration_card(vintages, sample.bad, risk_of(model, sample.inputs), sample.weight)
        if loan_months:
            table = life_table_of(loan_months, hazard_of(risk_of(model, vintages.ledger.features[loan_months.rows])))
            card["hazard"] = hazard_card(table, table.curves())
        return self.version(vintages, model, card)

    def _fit_hazard(
        self, vintages: Vintages, window: Window, memories: Memories, number: int, learner: tuple[str, HazardScorecard]
    ) -> Version:
        fitted = memories.fit(number, learner[1], borrower_column(self._settings, list(vintages.ledger.features.kinds)))
        card = _window_card(vintages, window, learner[0], fitted.bad)
        card |= calibration_card(vintages, fitted.bad, fitted.risk, fitted.weight, len(fitted.bad) // 5_000 + 1)
        card["hazard"] = hazard_card(fitted.life_table, (fitted.hazard.by_age, fitted.hazard.by_month))
        return self.version(vintages, fitted.table, card)

    def _without_half(self, vintages: Vintages, drawn: Drawn, learner: Learner, half: int) -> Model | None:
        other = drawn.sample.take(np.flatnonzero(drawn.half != half))
        return learner.fit(other, self._seed(vintages)) if 0 < other.bad.sum() < len(other) else None

    def _seed(self, vintages: Vintages) -> int:
        return (self._settings.seed * 1_000_003 + vintages.day.toordinal()) % 2**31

    def state(self) -> dict[str, Any]:
        return {"made": self.made, "hazards": [each.to_dict() for each in self._hazards]}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.made, self._hazards = state["made"], [HazardModel.from_dict(each) for each in state.get("hazards", ())]


def _window_card(vintages: Vintages, window: Window, learner: str, bad: NDArray[np.bool_]) -> dict[str, Any]:
    undecided = vintages.ledger["originated"].take(vintages.ledger.undecided())
    first, end = ordinal(window.start), ordinal(window.end)
    loans = sum(totals.loans for month, totals in vintages.ledger.months.items() if first <= month * MONTH < end)
    return {
        "learner": learner,
        "label": window.label,
        "window": {
            "first": window.start.isoformat(),
            "last": (window.end - timedelta(1)).isoformat(),
            "half_life": window.half_life,
        },
        "loans": loans - int(((undecided >= first) & (undecided < end)).sum()),
        "defaults": int(bad.sum()),
        "rows_fitted": len(bad),
        "young_loans": window.end > vintages.mature_before,
    }


def _for_the_pool(learner: Learner, settings: LoopSettings) -> Learner | HazardScorecard:
    """A pool's scorecards come from the hazard model, unless the user sets what only selection and merging have."""
    own = getattr(learner, "learner", learner) if settings.borrower else learner
    if not isinstance(own, ScorecardLearner):
        return learner
    given, usual = params_of(settings, "scorecard"), ScorecardLearner()
    if any(name in given or getattr(own, name) != getattr(usual, name) for name in OF_SELECTION):
        return learner
    return HazardScorecard(own)


def named_features(settings: LoopSettings) -> set[str]:
    """The features for which a learner is given cuts, special values or a monotone direction."""
    tables = [params_of(settings, learner) for learner in (settings.learner, *settings.pool_learners)]
    own = [params.get(key) for params in tables for key in ("cuts", "special", "monotone")]
    return {name for each in own if isinstance(each, Mapping) for name in each}
