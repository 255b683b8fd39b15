"""Which model is in force, and how that changes."""

from __future__ import annotations

from collections.abc import Callable
from datetime import date
from typing import Any

from connectors.errors import InputError
from engine.core.dates import MONTH
from engine.core.protocols import Model
from engine.core.settings.run import LoopSettings
from engine.loop.book.vintages import Vintages
from engine.loop.journal import Journal, rounded
from engine.loop.management.calibration import calibrated
from engine.loop.management.context import TickContext
from engine.loop.management.losses import rebuild_losses
from engine.loop.management.pool import Pool
from engine.loop.management.promotion import compare
from engine.loop.management.trainer import Trainer
from engine.loop.management.windows import TooFewLoans, usable
from engine.models.ensembles.blend import Blend
from engine.models.scorecard.table import PointsTable
from engine.models.version import Version
from policies import Decision, ModelLoss, Rebuild, Recalibrate, Reweight, Window

# A smaller change is not worth a new version for someone to follow.
_LEAST_SHIFT, _LEAST_REWEIGHT, _LEAST_OWN_REWEIGHT = 0.025, 0.08, 0.03


class ModelManager:
    def __init__(self, settings: LoopSettings, approve: str, journal: Journal) -> None:
        self._settings, self._approve, self._journal = settings, approve, journal
        self.trainer = Trainer(settings, journal)
        self.champion: Version | None = None
        self.lgd: Version | None = None
        self.pool = Pool()
        self.last_rebuild: date | None = None
        #: The challengers that wait for a person, and for each rebuild that took effect the last version of it.
        self.challengers: list[str] = []
        self.predecessors: list[str] = []
        #: A person chose the champion, so it stays as it is until a rebuild replaces it.
        self.pinned = False
        self.last_reason = ""
        #: The last month in which the champion was calibrated. Time at risk is counted in whole months.
        self._adjusted: int | None = None
        #: How a model is calibrated to the latest defaults. A behavioural one is by arrears state, under any policy.
        self.calibrate = calibrated
        #: From the champion and a new model to why that must wait for a person, if it must, and what it would do.
        self.guard: Callable[[Version, Version], tuple[str, dict[str, Any]]] | None = None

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

    def review(self, context: TickContext) -> None:
        """The pool's record grows once a month, however short the ticks."""
        if self.pool.reviewed // MONTH != context.vintages.now // MONTH:
            self.pool.review(context)

    def losses(self) -> list[ModelLoss]:
        weights, record = self.champion.weights if self.champion else {}, self.pool.record
        return [
            ModelLoss(
                each.name,
                each.window,
                date.fromisoformat(each.version.card["built"]),
                weights.get(each.name, 0.0),
                rounded(loss / record.time) if record.time else 0.0,
            )
            for each, loss in zip(self.pool.members, record.loss.tolist(), strict=True)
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
        if trainer.behavioural and not pooled and not self.champion:
            _wait_for_loans(vintages, self._settings.min_defaults)
        members = trainer.members(context, [window for window, _ in windows], pooled, self._approve != "always")
        challenger, pool = members[0].version, Pool([each for each in members if each.cross_fitted], None, vintages.now)
        if pooled:
            self.pool.review(context)
            pool = self.pool.joined_by(members, self._settings.pool_size, context)
            weights = pool.best_weights()
            model, card = self.calibrate(vintages, pool.blended(weights), context.recent, pool.allowance)
            challenger = self._blend_version(context, model, weights, card, pool)
            self._adjusted = vintages.now // MONTH
        elif trainer.behavioural:
            model, card = self.calibrate(vintages, _shiftable(challenger), context.recent, 0.0)
            challenger = self._blend_version(context, model, challenger.weights, card, Pool(members))
            self._adjusted = vintages.now // MONTH

        self.last_rebuild, self.last_reason = context.day, ""
        self._journal.totals.rebuilds += 1
        reason = "; ".join([decision.reason, *dict.fromkeys(note for _, note in windows if note)])
        shown = ("name", "learner", "label", "window", "loans", "defaults", "young_loans")
        models = [{key: each.version.card[key] for key in shown} for each in members]
        self._journal.record(context.day, "rebuild", reason, model=challenger.name, evidence={"fitted": models})
        self._challenge(challenger, pool, context)
        if self._settings.lgd_learner:
            longest = min((window for window, _ in windows), key=lambda window: window.start)
            self._rebuild_losses(longest, context, "rebuilt with the PD model")

    def _challenge(self, challenger: Version, pool: Pool, context: TickContext) -> None:
        if self.champion is None or self._approve == "always":
            reason = "it is the first model" if self.champion is None else "rebuilds take over at once"
            self.pool = pool
            self._propose(challenger, context.day, "promotion", reason)
            return
        evidence = compare(context, (challenger, pool.members), (self.champion, self.pool.members))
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
                **({"impact": self.guard(self.champion, challenger)[1]} if self.guard else {}),
            )
        elif evidence["passed"]:
            self.pool = pool
            self._propose(challenger, context.day, "promotion", verdict, evidence=evidence)
        else:
            self._journal.record(
                context.day, "challenger", f"{verdict}, which stays", model=challenger.name, evidence=evidence
            )

    def _propose(self, version: Version, day: date, kind: str, reason: str, **details: Any) -> bool:
        """Put a model in force, unless the guard holds it for a person. Return whether it is in force."""
        if self.guard and self.champion:
            objection, details["impact"] = self.guard(self.champion, version)
            if objection:
                self.challengers.append(version.name)
                details |= {"model": version.name, "held": kind, "champion": self.champion.name}
                self._journal.record(day, "challenger", f"{objection}, so it waits for approval", **details)
                return False
        if kind == "promotion":
            self.challengers = []
            self._promote(version, day, kind, reason, **details)
        else:
            self._install(version, day, kind, reason, **details)
        return True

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
        """Reweight or recalibrate; a reweighting that would change little, or is held, becomes a recalibration."""
        old = new = champion.weights
        pool, month = self.pool, context.vintages.now // MONTH
        own_weights = decision.weights if isinstance(decision, Reweight) else None
        if month == self._adjusted and not own_weights:
            return
        self._adjusted = month
        if isinstance(decision, Reweight) and len(pool.members) > 1:
            new = pool.checked(own_weights) if own_weights else pool.best_weights()
        change = max(abs(new.get(name, 0) - old.get(name, 0)) for name in {*old, *new})
        if change >= (_LEAST_OWN_REWEIGHT if own_weights else _LEAST_REWEIGHT):
            model, card = self.calibrate(context.vintages, pool.blended(new), context.recent, pool.allowance)
            evidence = {"losses": {each.name: each.loss for each in self.losses()}}
            version = self._blend_version(context, model, new, card, pool)
            if self._propose(version, context.day, "reweight", decision.reason, evidence=evidence):
                return
        model, card = self.calibrate(context.vintages, _shiftable(champion), context.recent, pool.allowance)
        if abs(card["calibration"]["shift"]) >= _LEAST_SHIFT:
            version = self._blend_version(context, model, old, card, pool)
            self._propose(version, context.day, "recalibrate", decision.reason, evidence=card["calibration"])

    def _blend_version(
        self, context: TickContext, model: Model, weights: dict[str, float], card: dict[str, Any], pool: Pool
    ) -> Version:
        """Its inputs are profiled as those of the first model of the pool's last rebuild."""
        profile = pool.newest_card.get("profile", {})
        return self.trainer.version(context.vintages, model, {"weights": weights, **card, "profile": profile})

    def _rebuild_losses(self, window: Window, context: TickContext, reason: str) -> None:
        if version := rebuild_losses(context.vintages, window, self._settings, self.trainer, self.lgd is None):
            self.lgd = version
            evidence = {key: version.card[key] for key in ("window", "workouts")}
            self._journal.record(context.day, "lgd", reason, model=version.name, evidence=evidence)
        elif self.last_rebuild == context.day:
            reason = f"fewer than {self._settings.min_defaults} workouts have ended, so no loss model is fitted yet"
            self._journal.record(context.day, "lgd", reason, model=None)

    def state(self) -> dict[str, Any]:
        return {
            **self.trainer.state(),
            **self.pool.state(),
            "adjusted": self._adjusted,
            "champion": self.champion and self.champion.name,
            "lgd": self.lgd and self.lgd.name,
            "last_rebuild": self.last_rebuild,
            **{name: getattr(self, name) for name in _PLAIN_STATE},
        }

    def restore(
        self, state: dict[str, Any], version: Callable[[str], Version], cross_fitted: Callable[[str], Model]
    ) -> None:
        self.trainer.restore(state)
        self.champion, self.lgd = (version(state[key]) if state[key] else None for key in ("champion", "lgd"))
        self.pool, self._adjusted = Pool.restored(state, version, cross_fitted), state.get("adjusted")
        self.last_rebuild = state["last_rebuild"] and date.fromisoformat(state["last_rebuild"])
        for name in _PLAIN_STATE:
            setattr(self, name, state[name])


def _wait_for_loans(vintages: Vintages, min_defaults: int) -> None:
    """A loan that defaults has several bad rows. Outside a pool, a model of a dozen such loans would stay for long."""
    weight = vintages.ledger["weight"].take(vintages.mature_bads)
    if weight.sum() ** 2 < min_defaults * (weight @ weight):
        raise TooFewLoans(f"the mature rows' defaults are worth fewer than {min_defaults} separate loans")


def _shiftable(version: Version) -> PointsTable | Blend:
    model = version.model
    return model if isinstance(model, PointsTable | Blend) else Blend({version.name: model}, version.weights)


_PLAIN_STATE = ("challengers", "predecessors", "pinned", "last_reason")
