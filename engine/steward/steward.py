"""Which model is in force, and how that changes."""

from __future__ import annotations

from collections.abc import Callable
from datetime import date
from typing import Any

from connectors.errors import InputError
from engine.ensembles.blend import Blend, blend
from engine.journal import Journal, Version
from engine.learners.base import Model
from engine.scorecard.table import PointsTable
from engine.settings.run import LoopSettings
from engine.steward.losses import rebuild_losses
from engine.steward.moment import Moment
from engine.steward.pool import Member, checked_weights
from engine.steward.promotion import compare
from engine.steward.windows import TooFewLoans, usable
from engine.steward.workshop import Workshop
from policies import Decision, ModelLoss, Rebuild, Recalibrate, Reweight, Window

# A smaller change is not worth a new version for someone to follow.
_LEAST_SHIFT, _LEAST_REWEIGHT = 0.02, 0.03


class Steward:
    def __init__(self, settings: LoopSettings, approve: str, journal: Journal) -> None:
        self._settings, self._approve, self._journal = settings, approve, journal
        self.workshop = Workshop(settings, journal)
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

    def carry_out(self, decision: Decision, moment: Moment) -> None:
        if isinstance(decision, Rebuild):
            try:
                self._rebuild(decision, moment)
            except TooFewLoans as shortage:
                outcome = "the model is kept" if self.champion else "loans get no score"
                self._keep(moment.day, f"a rebuild is due, but {shortage}, so {outcome}")
        elif not isinstance(decision, Reweight | Recalibrate):
            self._keep(moment.day, decision.reason)
        elif self.champion and not self.pinned and self._approve != "manual":
            self._adjust(decision, self.champion, moment)
        if self._settings.lgd_learner and self.champion and not self.lgd and self.last_rebuild != moment.day:
            self._rebuild_losses(Window(date.min, moment.day), moment, "enough workouts have now ended")

    def losses(self, moment: Moment) -> list[ModelLoss]:
        weights = self.champion.weights if self.champion else {}
        return [
            ModelLoss(
                each.name,
                each.window,
                date.fromisoformat(each.version.card["built"]),
                weights.get(each.name, 0.0),
                moment.evidence.mean_loss(moment.evidence.risk(each)),
            )
            for each in self.pool
        ]

    def _keep(self, day: date, reason: str) -> None:
        if reason and reason != self.last_reason:
            self._journal.record(day, "keep", reason, model=self.champion and self.champion.name)
            self.last_reason = reason

    def _rebuild(self, decision: Rebuild, moment: Moment) -> None:
        vintages, workshop = moment.vintages, self.workshop
        if not decision.windows:
            raise InputError("The policy asked for a rebuild on no window. Give Rebuild at least one.")
        pooled = decision.pooled or len(decision.windows) > 1
        windows = [
            usable(vintages, each, moment.learnable_before, self._settings.min_defaults) for each in decision.windows
        ]
        samples = [workshop.drawn(vintages, window) for window, _ in windows]
        fitted, members = [], []
        for (window, _), drawn in zip(windows, samples, strict=True):
            for learner in workshop.pool_learners if pooled else [workshop.learner]:
                fitted.append(workshop.fit(vintages, window, drawn, learner))
                if pooled or self._approve != "always":
                    members.append(workshop.member(vintages, fitted[-1], drawn, learner[1]))
        challenger, pool = fitted[0], members
        if pooled:
            pool = moment.evidence.thinned([*self.pool, *members], self._settings.pool_size)
            weights = moment.evidence.best_weights(pool)
            model, card = moment.calibrated(workshop.blended(pool, weights))
            challenger = workshop.version(vintages, model, {"weights": weights, **card})

        self.last_rebuild, self.last_reason = moment.day, ""
        self._journal.totals.rebuilds += 1
        reason = "; ".join([decision.reason, *dict.fromkeys(note for _, note in windows if note)])
        shown = ("name", "learner", "label", "window", "loans", "defaults", "young_loans")
        models = [{key: version.card[key] for key in shown} for version in fitted]
        self._journal.record(moment.day, "rebuild", reason, model=challenger.name, evidence={"fitted": models})
        self._challenge(challenger, pool, moment)
        if self._settings.lgd_learner:
            longest = min((window for window, _ in windows), key=lambda window: window.start)
            self._rebuild_losses(longest, moment, "rebuilt with the PD model")

    def _challenge(self, challenger: Version, pool: list[Member], moment: Moment) -> None:
        if self.champion is None or self._approve == "always":
            reason = "it is the first model" if self.champion is None else "rebuilds take over at once"
            self.pool = pool
            self._promote(challenger, moment.day, "promotion", reason)
            return
        evidence = compare(moment.evidence, (challenger, pool), (self.champion, self.pool))
        verdict = f"it {'passed' if evidence['passed'] else 'failed'} the comparison with {self.champion.name}"
        if self._approve == "manual":
            self.pool = pool
            self.challengers.append(challenger.name)
            self._journal.record(
                moment.day, "challenger", f"{verdict}, and waits for approval", model=challenger.name, evidence=evidence
            )
        elif evidence["passed"]:
            self.pool = pool
            self._promote(challenger, moment.day, "promotion", verdict, evidence=evidence)
        else:
            self._journal.record(
                moment.day, "challenger", f"{verdict}, which stays", model=challenger.name, evidence=evidence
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

    def _adjust(self, decision: Reweight | Recalibrate, champion: Version, moment: Moment) -> None:
        """Reweight or recalibrate; a reweighting that would change little becomes a recalibration."""
        old = new = champion.weights
        if isinstance(decision, Reweight) and len(self.pool) > 1:
            new = (
                checked_weights(decision.weights, self.pool)
                if decision.weights
                else moment.evidence.best_weights(self.pool)
            )
        if max(abs(new.get(name, 0) - old.get(name, 0)) for name in {*old, *new}) >= _LEAST_REWEIGHT:
            model, card = moment.calibrated(self.workshop.blended(self.pool, new))
            kind, evidence = "reweight", {"losses": {each.name: each.loss for each in self.losses(moment)}}
        else:
            own = champion.model
            model, card = moment.calibrated(
                own if isinstance(own, PointsTable | Blend) else blend({champion.name: own}, old)
            )
            if abs(card["calibration"]["shift"]) < _LEAST_SHIFT:
                return
            kind, new, evidence = "recalibrate", old, card["calibration"]
        version = self.workshop.version(moment.vintages, model, {"weights": new, **card})
        self._install(version, moment.day, kind, decision.reason, evidence=evidence)

    def _rebuild_losses(self, window: Window, moment: Moment, reason: str) -> None:
        if version := rebuild_losses(moment.vintages, window, self._settings, self.workshop):
            self.lgd = version
            evidence = {key: version.card[key] for key in ("window", "workouts")}
            self._journal.record(moment.day, "lgd", reason, model=version.name, evidence=evidence)
        elif self.last_rebuild == moment.day:
            reason = f"fewer than {self._settings.min_defaults} workouts have ended, so no loss model is fitted yet"
            self._journal.record(moment.day, "lgd", reason, model=None)

    def state(self) -> dict[str, Any]:
        return {
            "made": self.workshop.made,
            "champion": self.champion and self.champion.name,
            "lgd": self.lgd and self.lgd.name,
            "pool": [each.name for each in self.pool],
            "last_rebuild": self.last_rebuild,
            **{name: getattr(self, name) for name in _PLAIN_STATE},
        }

    def restore(self, state: dict[str, Any], version: Callable[[str], Version], twin: Callable[[str], Model]) -> None:
        self.workshop.made = state["made"]
        self.champion, self.lgd = (version(state[key]) if state[key] else None for key in ("champion", "lgd"))
        self.pool = [Member(version(name), (twin(f"{name}-0"), twin(f"{name}-1"))) for name in state["pool"]]
        self.last_rebuild = state["last_rebuild"] and date.fromisoformat(state["last_rebuild"])
        for name in _PLAIN_STATE:
            setattr(self, name, state[name])


_PLAIN_STATE = ("challengers", "predecessors", "pinned", "last_reason")
