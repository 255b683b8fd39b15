"""Which model is in force, and how that changes."""

from __future__ import annotations

from collections.abc import Callable
from datetime import date
from typing import Any

from connectors.errors import InputError
from engine.core.protocols import Model
from engine.core.settings.run import LoopSettings
from engine.loop.journal import Journal
from engine.loop.management.context import TickContext
from engine.loop.management.losses import rebuild_losses
from engine.loop.management.pool import Member, checked_weights
from engine.loop.management.promotion import compare
from engine.loop.management.trainer import Trainer
from engine.loop.management.windows import TooFewLoans, usable
from engine.models.ensembles.blend import Blend, blend
from engine.models.scorecard.table import PointsTable
from engine.models.version import Version
from policies import Decision, ModelLoss, Rebuild, Recalibrate, Reweight, Window

# A smaller change is not worth a new version for someone to follow.
_LEAST_SHIFT, _LEAST_REWEIGHT = 0.02, 0.03


class ModelManager:
    def __init__(self, settings: LoopSettings, approve: str, journal: Journal) -> None:
        self._settings, self._approve, self._journal = settings, approve, journal
        self.trainer = Trainer(settings, journal)
        self.champion: Version | None = None
        self.lgd: Version | None = None
        self.pool: list[Member] = []
        self.last_rebuild: date | None = None
        #: The challengers that wait for a person, and for each rebuild that took effect the last version of it.
        self.challengers: list[str] = []
        self.predecessors: list[str] = []
        #: A person chose the champion, so it stays as it is until a rebuild replaces it.
        self.pinned = False
        self.last_reason = ""

    def carry_out(self, decision: Decision, context: TickContext) -> None:
        if isinstance(decision, Rebuild):
            try:
                self._rebuild(decision, context)
            except TooFewLoans as shortage:
                outcome = "the model is kept" if self.champion else "loans get no score"
                self._keep(context.day, f"a rebuild is due, but {shortage}, so {outcome}")
        elif not isinstance(decision, Reweight | Recalibrate):
            self._keep(context.day, decision.reason)
        elif self.champion and not self.pinned and self._approve != "manual":
            self._adjust(decision, self.champion, context)
        if self._settings.lgd_learner and self.champion and not self.lgd and self.last_rebuild != context.day:
            self._rebuild_losses(Window(date.min, context.day), context, "enough workouts have now ended")

    def losses(self, context: TickContext) -> list[ModelLoss]:
        weights = self.champion.weights if self.champion else {}
        return [
            ModelLoss(
                each.name,
                each.window,
                date.fromisoformat(each.version.card["built"]),
                weights.get(each.name, 0.0),
                context.evidence.mean_loss(context.evidence.risk(each)),
            )
            for each in self.pool
        ]

    def _keep(self, day: date, reason: str) -> None:
        if reason and reason != self.last_reason:
            self._journal.record(day, "keep", reason, model=self.champion and self.champion.name)
            self.last_reason = reason

    def _rebuild(self, decision: Rebuild, context: TickContext) -> None:
        vintages, trainer = context.vintages, self.trainer
        if not decision.windows:
            raise InputError("The policy asked for a rebuild on no window. Give Rebuild at least one.")
        pooled = decision.pooled or len(decision.windows) > 1
        windows = [
            usable(vintages, each, context.learnable_before, self._settings.min_defaults) for each in decision.windows
        ]
        samples = [trainer.drawn(vintages, window) for window, _ in windows]
        fitted, members = [], []
        for (window, _), drawn in zip(windows, samples, strict=True):
            for learner in trainer.pool_learners if pooled else [trainer.learner]:
                fitted.append(trainer.fit(vintages, window, drawn, learner))
                if pooled or self._approve != "always":
                    members.append(trainer.member(vintages, fitted[-1], drawn, learner[1]))
        challenger, pool = fitted[0], members
        if pooled:
            pool = context.evidence.thinned([*self.pool, *members], self._settings.pool_size)
            weights = context.evidence.best_weights(pool)
            model, card = context.calibrated(trainer.blended(pool, weights))
            challenger = trainer.version(vintages, model, {"weights": weights, **card})

        self.last_rebuild, self.last_reason = context.day, ""
        self._journal.totals.rebuilds += 1
        reason = "; ".join([decision.reason, *dict.fromkeys(note for _, note in windows if note)])
        shown = ("name", "learner", "label", "window", "loans", "defaults", "young_loans")
        models = [{key: version.card[key] for key in shown} for version in fitted]
        self._journal.record(context.day, "rebuild", reason, model=challenger.name, evidence={"fitted": models})
        self._challenge(challenger, pool, context)
        if self._settings.lgd_learner:
            longest = min((window for window, _ in windows), key=lambda window: window.start)
            self._rebuild_losses(longest, context, "rebuilt with the PD model")

    def _challenge(self, challenger: Version, pool: list[Member], context: TickContext) -> None:
        if self.champion is None or self._approve == "always":
            reason = "it is the first model" if self.champion is None else "rebuilds take over at once"
            self.pool = pool
            self._promote(challenger, context.day, "promotion", reason)
            return
        evidence = compare(context.evidence, (challenger, pool), (self.champion, self.pool))
        verdict = f"it {'passed' if evidence['passed'] else 'failed'} the comparison with {self.champion.name}"
        if self._approve == "manual":
            self.pool = pool
            self.challengers.append(challenger.name)
            self._journal.record(
                context.day,
                "challenger",
                f"{verdict}, and waits for approval",
                model=challenger.name,
                evidence=evidence,
            )
        elif evidence["passed"]:
            self.pool = pool
            self._promote(challenger, context.day, "promotion", verdict, evidence=evidence)
        else:
            self._journal.record(
                context.day, "challenger", f"{verdict}, which stays", model=challenger.name, evidence=evidence
            )

    def _promote(self, version: Version, day: date, kind: str, reason: str, **details: Any) -> None:
        if self.champion:
            self.predecessors.append(self.champion.name)
        self.pinned = False
        self._install(version, day, kind, reason, **details)

    def obey(self, version: Version, day: date, kind: str, reason: str, **details: Any) -> None:
        """Carry out a person's "approval" or "rollback"."""
        number = int(version.name[1:])
        if kind == "approval":
            self.challengers = [name for name in self.challengers if int(name[1:]) > number]
            self._promote(version, day, kind, reason, **details)
        else:
            self.predecessors = [name for name in self.predecessors if int(name[1:]) < number]
            self._install(version, day, kind, reason, **details)
        self.pinned = True

    def _install(self, version: Version, day: date, kind: str, reason: str, **details: Any) -> None:
        replaces, self.champion = self.champion and self.champion.name, version
        self._journal.record(
            day, kind, reason, model=version.name, replaces=replaces, weights=version.weights, **details
        )

    def _adjust(self, decision: Reweight | Recalibrate, champion: Version, context: TickContext) -> None:
        """Reweight or recalibrate; a reweighting that would change little becomes a recalibration."""
        old = new = champion.weights
        if isinstance(decision, Reweight) and len(self.pool) > 1:
            new = (
                checked_weights(decision.weights, self.pool)
                if decision.weights
                else context.evidence.best_weights(self.pool)
            )
        if max(abs(new.get(name, 0) - old.get(name, 0)) for name in {*old, *new}) >= _LEAST_REWEIGHT:
            model, card = context.calibrated(self.trainer.blended(self.pool, new))
            kind, evidence = "reweight", {"losses": {each.name: each.loss for each in self.losses(context)}}
        else:
            own = champion.model
            model, card = context.calibrated(
                own if isinstance(own, PointsTable | Blend) else blend({champion.name: own}, old)
            )
            if abs(card["calibration"]["shift"]) < _LEAST_SHIFT:
                return
            kind, new, evidence = "recalibrate", old, card["calibration"]
        version = self.trainer.version(context.vintages, model, {"weights": new, **card})
        self._install(version, context.day, kind, decision.reason, evidence=evidence)

    def _rebuild_losses(self, window: Window, context: TickContext, reason: str) -> None:
        if version := rebuild_losses(context.vintages, window, self._settings, self.trainer):
            self.lgd = version
            evidence = {key: version.card[key] for key in ("window", "workouts")}
            self._journal.record(context.day, "lgd", reason, model=version.name, evidence=evidence)
        elif self.last_rebuild == context.day:
            reason = f"fewer than {self._settings.min_defaults} workouts have ended, so no loss model is fitted yet"
            self._journal.record(context.day, "lgd", reason, model=None)

    def state(self) -> dict[str, Any]:
        return {
            "made": self.trainer.made,
            "champion": self.champion and self.champion.name,
            "lgd": self.lgd and self.lgd.name,
            "pool": [each.name for each in self.pool],
            "last_rebuild": self.last_rebuild,
            **{name: getattr(self, name) for name in _PLAIN_STATE},
        }

    def restore(
        self, state: dict[str, Any], version: Callable[[str], Version], cross_fitted: Callable[[str], Model]
    ) -> None:
        self.trainer.made = state["made"]
        self.champion, self.lgd = (version(state[key]) if state[key] else None for key in ("champion", "lgd"))
        self.pool = [
            Member(version(name), (cross_fitted(f"{name}-0"), cross_fitted(f"{name}-1"))) for name in state["pool"]
        ]
        self.last_rebuild = state["last_rebuild"] and date.fromisoformat(state["last_rebuild"])
        for name in _PLAIN_STATE:
            setattr(self, name, state[name])


_PLAIN_STATE = ("challengers", "predecessors", "pinned", "last_reason")
