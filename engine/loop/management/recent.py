"""The latest vintages as a tick opens: what the pool is judged on, and the champion calibrated to."""

from __future__ import annotations

from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.core.dates import MONTH, ordinal
from engine.core.protocols import Floats, Indices, Stored
from engine.loop.book.loan_months import loan_months
from engine.loop.book.strata import Strata
from engine.loop.book.vintages import Vintages
from engine.models.hazard.life_table import LifeTable
from engine.models.hazard.spells import Grid, Placed

# It reaches back so many months beyond the horizon, and further if they hold fewer defaults than this.
_MONTHS, _DEFAULTS = 24, 300
_LOANS_A_DEFAULT, _LEAST_LOANS, _MOST_LOANS, _ALL_UP_TO = 6, 4_000, 60_000, 20_000
#: In months: the newest vintages say most of the loans to come.
HALF_LIFE = 3.0


class News(NamedTuple):
    """The defaults of a period and their weights; and the time at risk in it, in horizons, of each sampled loan."""

    bads: Indices
    bad_weight: Floats
    time: Floats


class Recent:
    """All the defaults of the latest vintages, and a sample of their loans, whatever became of them."""

    def __init__(self, vintages: Vintages, strata: Strata, learnable_before: date) -> None:
        ledger, self._vintages, self._end = vintages.ledger, vintages, ordinal(learnable_before)
        originated = vintages.bads_originated[: vintages.bads_originated.searchsorted(np.int32(self._end))]
        end = (self._end - 1) // MONTH + 1
        first = min([end - ledger.horizon - _MONTHS, *(originated[-_DEFAULTS:][:1] // MONTH).tolist()])
        self.first = first = max(first, min(ledger.months))
        self.bads = vintages.bads[: len(originated)][originated >= first * MONTH].astype(np.intp)
        self.grid = Grid(first, end - first, ledger.horizon)

        loans, importance = strata.sizes(first, end), np.exp2(np.arange(first - end, 0) / max(ledger.horizon, 6))
        latest = np.count_nonzero(originated >= self._end - 2 * ledger.span)
        wanted = np.clip(_LOANS_A_DEFAULT * latest, _LEAST_LOANS, strata.largest * _MOST_LOANS)
        chances = (
            np.ones(len(loans))
            if loans.sum() <= max(1.25 * wanted, _ALL_UP_TO)
            else importance * wanted / (loans @ importance)
        )
        self.rows, self.count = strata.sample(first, chances)
        self.features: Stored = ledger.features[self.rows]
        self._originated, self.at_risk = ledger["originated"].take(self.rows), vintages.at_risk(self.rows)

    @cached_property
    def weight(self) -> Floats:
        """Each sampled loan's share of the loans that are being made now."""
        weight = self._faded(self.rows) * self.count
        return weight / weight.sum()

    def _faded(self, rows: Indices) -> Floats:
        ledger = self._vintages.ledger
        months = self.grid.first + self.grid.vintages - 1 - ledger["originated"].take(rows) // MONTH
        return ledger["weight"].take(rows) * np.exp2(-np.minimum(np.arange(self.grid.vintages) / HALF_LIFE, 100)).take(
            months
        )

    def life_table(self, hazard: Floats) -> LifeTable:
        """With each sampled loan's time at risk counted by this hazard."""
        vintages, ones = self._vintages, np.ones(len(self.bads))
        sampled, kept = loan_months(vintages, self.rows, self.count, self.at_risk)
        bads = Placed(loan_months(vintages, self.bads, ones, vintages.at_risk(self.bads))[0].spells, self.grid)
        at_risk = Placed(sampled.spells, self.grid).at_risk(hazard.take(kept))
        return LifeTable(
            self.grid, bads.events(bads.event_weight), at_risk, float(bads.event_weight @ bads.event_weight)
        )

    def news(self, since: int) -> News:
        """What no model built by the ordinal `since` can have learnt from."""
        vintages, ledger, at_risk = self._vintages, self._vintages.ledger, self.at_risk
        if self._end == vintages.now:
            bads = self.bads[ledger["defaulted"].take(self.bads) >= since]
            entry = np.maximum(at_risk.entry, ledger.rule.seen(self._originated, since))
        else:  # Without young loans, news comes as a vintage matures.
            matured = since // MONTH * MONTH - ledger.span
            bads = self.bads[ledger["originated"].take(self.bads) >= matured]
            entry = np.where(self._originated >= matured, at_risk.entry, ledger.span)
        shown = np.interp(np.arange(ledger.span + 1) / MONTH, np.arange(ledger.horizon + 1), shown_by_age(vintages))
        time = np.maximum(shown.take(at_risk.exit, mode="clip") - shown.take(entry, mode="clip"), 0)
        return News(bads, self._faded(bads), time * at_risk.loans * self._faded(self.rows) * self.count)


def shown_by_age(vintages: Vintages) -> Floats:
    """For each whole age from 0, the share of a horizon's defaults that mature vintages had shown by then."""
    return np.concatenate([[0.0], vintages.emergence[MONTH::MONTH]])
