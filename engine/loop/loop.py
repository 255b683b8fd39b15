"""The one loop, for replays and live topics alike. It does no I/O: what it does goes into its journal."""

from __future__ import annotations

from dataclasses import asdict
from datetime import date, timedelta
from typing import Any

import polars as pl

from connectors.errors import InputError
from connectors.events import Events
from engine.core.dates import NEVER, month_start, ordinal
from engine.core.settings.run import LoopSettings
from engine.loop.book.encoding import Encoded, encode
from engine.loop.book.featureless import without_featureless
from engine.loop.book.intake import Arrivals, Intake
from engine.loop.book.ledger import Ledger
from engine.loop.book.outcome_matching import OutcomeMatcher
from engine.loop.book.strata import Strata
from engine.loop.book.vintages import Vintages
from engine.loop.detectors.alarms import Finding
from engine.loop.detectors.monitor import Monitor
from engine.loop.journal import Journal, ScoredLoans
from engine.loop.lending.lending import Lending
from engine.loop.management.context import TickContext
from engine.loop.management.manager import ModelManager
from engine.models.scoring.columns import loss_columns, scores_of
from policies import Alarm, Decision, Policy, View
from policies.months import add_months
from replay.backlog import Backlog
from replay.ticks import next_tick, tick_of

# With no --start, the first model waits for this many mature months, or for --window of them.
_FIRST_WINDOW = 12


class Loop:
    def __init__(self, settings: LoopSettings, policy: Policy) -> None:
        self.settings, self.policy = settings, policy
        self.journal = Journal()
        self.ledger = Ledger(settings.horizon, settings.month_ends)
        self.strata = Strata(self.ledger)
        self.intake = Intake(settings, self.ledger, self.journal)
        self.matcher = OutcomeMatcher(settings, self.ledger, self.journal)
        self.manager = ModelManager(settings, settings.approve or policy.approve, self.journal)
        self.lending = Lending(settings, self.ledger, self.manager, self.journal)
        self.backlog = Backlog(settings.tick)
        self.young_loans = policy.young_loans if settings.young_loans is None else settings.young_loans
        self.monitor = Monitor(settings, self.ledger, self.young_loans)
        #: The first day of the open tick; None until the first `advance`.
        self.day: date | None = None
        #: Where the open tick's loans begin in the ledger.
        self.first_row = 0
        self.start = settings.start
        #: The alarms since the last rebuild.
        self.alarms: list[Alarm] = []

    def accept(self, events: Events) -> list[ScoredLoans]:
        """Take events in any order. Loans of the open tick, or of earlier ones, are scored now; later events wait."""
        self.journal.totals.received += len(events)
        self.journal.reject(list(events.rejected))
        if self.day is None:
            self.backlog.add(events)
            return []
        end = next_tick(self.day, self.settings.tick)
        if isinstance(events, Encoded) and events.all_before(end):
            return self._enter_encoded(events, self.day)
        return self._enter(self.backlog.hold_from(end, events), self.day)

    def advance(self, day: date) -> list[ScoredLoans]:
        """Close every tick that ends before `day`. Return the waiting loans whose tick has come."""
        scored = []
        if self.day is None:
            self.day = tick_of(min(day, self.backlog.earliest or day), self.settings.tick)
            scored += self._enter(self.backlog.pop(self.day), self.day)
        while (following := next_tick(self.day, self.settings.tick)) <= day:
            self._turn(self.day, following)
            self.day = following
            scored += self._enter(self.backlog.pop(following), following)
        return scored

    def finish(self, as_of: date) -> list[ScoredLoans]:
        """All that is known up to `as_of` has come. The tick that holds the next day stays open, for a later run."""
        scored = self.advance(as_of + timedelta(1))
        self.matcher.post(self.day)
        self.matcher.give_up(None)
        return scored

    def _enter(self, events: Events, day: date) -> list[ScoredLoans]:
        events = without_featureless(events, self.manager.champion, self.journal)
        return self._enter_encoded(encode(events, self.settings.seed), day) if len(events) else []

    def _enter_encoded(self, events: Encoded, day: date) -> list[ScoredLoans]:
        self.matcher.add(events.outcomes, events.outcome_arrays)
        if not events.loans.height or not (arrivals := self.intake.admit(events)).loans.height:
            return []
        scored = self._scored(arrivals, self.ledger.add(arrivals.loan_arrays, arrivals.feature_arrays), day)
        self.journal.enter(scored)
        return [scored]

    def _scored(self, arrivals: Arrivals, rows: slice, day: date) -> ScoredLoans:
        self.lending.enter(arrivals.loans)
        self.lending.settle()
        features, champion, losses = self.ledger.features[rows], self.manager.champion, None
        pd, score, unseen = scores_of(champion.model if champion else None, features)
        self.ledger["pd"][rows] = pd
        self.journal.totals.count_unseen(unseen)
        if self.settings.lgd_learner:
            pds = pl.Series(pd, nan_to_null=True)
            losses = pl.DataFrame(loss_columns(self.manager.lgd, features.frame, pds, self.settings.exposure))
        entered = self.ledger["entered"][rows]
        late, reported = entered < ordinal(day), entered >= (ordinal(self.start) if self.start else NEVER)
        loans = self.lending.decided(arrivals.loans, pd)
        return ScoredLoans(loans, arrivals.features, champion, pd, score, losses, late, reported)

    def _turn(self, opened: date, day: date) -> None:
        """Close the tick that began on `opened`, and settle the models for the one that begins on `day`."""
        self.matcher.post(opened)
        self.matcher.give_up(day)
        rows, self.first_row = slice(self.first_row, len(self.ledger)), len(self.ledger)
        context = TickContext(Vintages(self.ledger, day), self.strata, self.young_loans)
        if self.manager.champion:
            for finding in self.monitor.close_tick(context.vintages, opened, rows, self.manager.champion):
                self.raise_alarm(finding, day)
        if self._has_begun(day):
            self.lending.open_tick(day, self.first_row)
            self.manager.review(context)
            self.manager.carry_out(self._decide(context), context)
            self.lending.settle()
            if self.manager.last_rebuild == day:
                self.alarms, self.start = [], self.start or day

    def raise_alarm(self, finding: Finding, day: date, *, for_policy: bool = True) -> None:
        """Unless it is `for_policy`, it is only recorded, and sets off no rebuild."""
        champion = self.manager.champion
        self.journal.totals.alarms += 1
        self.journal.record(day, "alarm", **asdict(finding), model=champion and champion.name)
        if for_policy:
            self.alarms.append(Alarm(day, finding.detector, finding.signal, finding.reason))

    def _has_begun(self, day: date) -> bool:
        if self.start:
            return next_tick(day, self.settings.tick) > self.start
        wait = self.settings.horizon + (self.settings.window or _FIRST_WINDOW)
        return bool(self.ledger.months) and day >= add_months(month_start(min(self.ledger.months)), wait)

    def _decide(self, context: TickContext) -> Decision:
        view = View(
            day=context.day,
            horizon=self.settings.horizon,
            mature_before=context.vintages.mature_before,
            learnable_before=context.learnable_before,
            vintages=context.vintages.counts,
            alarms=tuple(self.alarms),
            last_rebuild=self.manager.last_rebuild,
            losses=self.manager.losses,
        )
        decision = self.policy.decide(view)
        if not isinstance(decision, Decision):
            raise InputError(f"The policy returned {decision!r}. Return Keep, Reweight, Recalibrate or Rebuild.")
        return decision

    def totals(self) -> dict[str, Any]:
        totals = asdict(self.journal.totals)
        waiting = sum(map(len, self.backlog.batches())) + self.matcher.waiting.height
        totals["unseen_levels"] = dict(sorted(totals["unseen_levels"].items()))
        return {"read": totals.pop("received") - waiting, **totals, "waiting": waiting}
