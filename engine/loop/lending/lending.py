"""A run's cut-off, grades and protected columns. With none of them set, it does nothing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from typing import Any

import polars as pl

from engine.core.protocols import Floats
from engine.core.settings.decisions import DecisionSettings
from engine.core.settings.run import LoopSettings
from engine.loop.book.features import FeatureStore, narrow_arrays
from engine.loop.book.ledger import Ledger
from engine.loop.book.protected import PROTECTED, groupings
from engine.loop.journal import Journal
from engine.loop.lending.applicants import Applicants
from engine.loop.lending.guard import Decided, evidence, objections, share
from engine.loop.management.manager import ModelManager
from engine.models.terms import TERMS, Terms
from engine.models.version import Version
from engine.stats.acceptance import cut_off_for

# The latest applicants set the cut-off, and show a new proxy soonest. A small group needs more of them to be judged.
_LATEST_LOANS, _MORE_LOANS = 500, 5_000


class Lending:
    def __init__(self, settings: LoopSettings, ledger: Ledger, manager: ModelManager, journal: Journal) -> None:
        self._settings = own = settings if isinstance(settings, DecisionSettings) else DecisionSettings()
        self._ledger, self._manager, self._journal = ledger, manager, journal
        self._terms, self._protected = Terms.given(own), FeatureStore()
        self._decides = bool(own.cut_off or own.cut_off_share or own.grades)
        self._guarded = own.max_acceptance_change is not None or own.max_impact_drop is not None
        #: The model that a person last put in force, or else the first. Small steps away from it add up.
        self._approved: Version | None = None
        self._day, self._closed = date.min, 0
        self._samples: dict[int, Applicants] = {}
        if self._decides:
            manager.guard = self._judge

    def open_tick(self, day: date, closed: int) -> None:
        """`closed` counts the ledger's rows of earlier ticks. No later row sets a cut-off or judges a model."""
        self._day, self._closed, self._samples = day, closed, {}
        if self._guarded and (self._manager.pinned or not self._approved):
            self._approved = self._manager.champion

    def settle(self) -> None:
        """Give the new models their terms, and bring the champion's up to date."""
        if not self._decides:
            return
        unstored, champion = self._journal.entries.models, self._manager.champion
        for version in unstored:
            if version.model.kind != "lgd" and TERMS not in version.card:
                version.card[TERMS] = self._terms_for(version)
        if champion and not self._is_current(champion):
            self._manager.champion = replace(champion, card=champion.card | {TERMS: self._terms_for(champion)})
            unstored[:] = [*(each for each in unstored if each.name != champion.name), self._manager.champion]

    def enter(self, loans: pl.DataFrame) -> None:
        """Take the protected columns of the loans that the ledger has just taken."""
        if names := self._settings.protected:
            self._protected.append(narrow_arrays(loans[[PROTECTED + name for name in names]]), loans.height)

    def decided(self, loans: pl.DataFrame, pd: Floats) -> pl.DataFrame:
        """The loans with `accepted`, `cut_off` and `grade`, as far as the run has them: null with no champion."""
        if not self._decides:
            return loans
        champion, has_cut_off = self._manager.champion, self._settings.cut_off or self._settings.cut_off_share
        terms = Terms.of(champion) if champion else replace(self._terms, cut_off=has_cut_off)
        cut_off = [pl.lit(champion and terms.cut_off, pl.Float64).alias("cut_off")] if has_cut_off else []
        return loans.with_columns(*terms.columns(pd), *cut_off)

    def _applicants(self, wanted: int) -> Applicants:
        if wanted not in self._samples:
            self._samples[wanted] = Applicants(self._ledger, self._closed, wanted)
        return self._samples[wanted]

    def _cut_off(self, version: Version) -> float | None:
        if not self._settings.cut_off_share:
            return self._settings.cut_off
        recent = self._applicants(_LATEST_LOANS)
        return cut_off_for(self._settings.cut_off_share, recent.pd(version), recent.weight)

    @property
    def _basis(self) -> dict[str, Any]:
        wanted = self._settings.cut_off_share
        return {"share": wanted, "month": f"{self._day:%Y-%m}"} if wanted else {}

    def _terms_for(self, version: Version) -> dict[str, Any]:
        return replace(self._terms, cut_off=self._cut_off(version)).to_dict() | self._basis

    def _is_current(self, version: Version) -> bool:
        own, basis = Terms.of(version), self._basis
        if basis:
            return own.scale == self._terms.scale and basis.items() <= version.card.get(TERMS, {}).items()
        return own == self._terms

    def _judge(self, champion: Version, new: Version) -> tuple[str, dict[str, Any]]:
        """Why `new` must wait for a person, if it must; and what it would do."""
        latest, longer = self._applicants(_LATEST_LOANS), self._applicants(_MORE_LOANS)
        objection, found = self._try(champion, new, latest)
        if self._guarded and not objection and len(longer.rows) > len(latest.rows):
            return second if (second := self._try(champion, new, longer))[0] else ("", found)
        return objection, found

    def _try(self, champion: Version, new: Version, recent: Applicants) -> tuple[str, dict[str, Any]]:
        weight, found = recent.weight, dict[str, Any](loans=len(recent.rows))
        if self._terms.scale:
            before, after = (self._terms.places(recent.pd(each)) for each in (champion, new))
            found |= {"upgraded": share(after < before, weight), "downgraded": share(after > before, weight)}
        if self._cut_off(new) is None:
            return "", found
        groups = groupings(self._protected.take(recent.rows), weight, dict(self._settings))

        def decided(version: Version, label: str = "") -> Decided:
            return Decided.of(version.name + label, recent.pd(version) <= (self._cut_off(version) or 0), weight, groups)

        old, proposed = decided(champion), decided(new)
        against = list(objections(old, old, proposed, groups, self._settings))
        if not against and self._approved and self._approved.name != champion.name:
            approved = decided(self._approved, " (the model last approved, or else the first)")
            against = list(objections(approved, old, proposed, groups, self._settings))
        return "; ".join(against), found | evidence(old, proposed, groups, weight)

    def state(self) -> dict[str, Any]:
        """What it adds to the loop's state."""
        return {"approved": self._approved.name} if self._approved else {}

    def restore(self, state: dict[str, Any], version: Callable[[str], Version]) -> None:
        self._approved = version(state["approved"]) if self._guarded and "approved" in state else None
        if state["day"]:
            self._day, self._closed = date.fromisoformat(state["day"]), state["first_row"]
