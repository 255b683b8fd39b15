"""The ledger's loans as spells of time at risk within the horizon."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.core.dates import MONTH, ordinal
from engine.core.protocols import Floats, Indices
from engine.loop.book.strata import Strata
from engine.loop.book.vintages import AtRisk, Vintages
from engine.models.hazard.spells import Spells
from policies import Window

# A fit takes every default, and so many other loans for each.
_GOODS_A_DEFAULT, _LEAST_GOODS, _MOST_GOODS = 4, 8_000, 150_000
# A small book has little to spare, and takes little time.
_ALL_UP_TO = 50_000


@dataclass(frozen=True)
class LoanMonths:
    """A spell for each of these rows of the ledger, which stands for `count` loans."""

    spells: Spells
    rows: Indices
    count: Floats

    def take(self, at: Indices) -> LoanMonths:
        return LoanMonths(self.spells.take(at), self.rows.take(at), self.count.take(at))

    def within(self, vintages: Vintages, window: Window) -> Indices:
        originated = vintages.ledger["originated"].take(self.rows)
        return np.flatnonzero((originated >= ordinal(window.start)) & (originated < ordinal(window.end)))


def loan_months(vintages: Vintages, rows: Indices, count: Floats, at_risk: AtRisk) -> tuple[LoanMonths, Indices]:
    """These rows' spells, and which of them have one.

    A month of age counts once the whole vintage has finished it: lenders often date a default on its last day.
    """
    vintage, weight = vintages.ledger["originated"].take(rows) // MONTH, vintages.ledger["weight"].take(rows) * count
    finished, entry, exit = vintages.now // MONTH - 1 - vintage, at_risk.entry / MONTH, at_risk.exit / MONTH
    exit = np.where(at_risk.bad, np.maximum(np.ceil(exit), 1), exit)
    spells = Spells(
        vintage, entry, np.minimum(exit, finished), at_risk.bad & (exit <= finished), weight, weight * at_risk.loans
    )
    kept = np.flatnonzero((spells.exit > entry) & (weight > 0))
    return LoanMonths(spells, rows, count).take(kept), kept


def draw_loan_months(vintages: Vintages, strata: Strata, windows: Sequence[Window]) -> LoanMonths:
    """One sample for all these windows: every default, and of each month as many other loans as any window wants."""
    start, stop = min(ordinal(each.start) for each in windows), max(ordinal(each.end) for each in windows)
    first, end = start // MONTH, min((stop - 1) // MONTH + 1, vintages.now // MONTH)
    months, loans = np.arange(first, end), strata.sizes(first, end)
    bads = vintages.bads[(vintages.bads_originated >= start) & (vintages.bads_originated < min(stop, end * MONTH))]
    defaults = np.bincount(vintages.ledger["originated"].take(bads) // MONTH - first, minlength=len(months))
    shown = np.maximum(vintages.emergence.take((vintages.now // MONTH - 1 - months) * MONTH, mode="clip"), 0.05)
    chances = np.zeros(len(months))
    for window in windows:
        fading = 1.0 * ((months >= ordinal(window.start) // MONTH) & (months * MONTH < ordinal(window.end)))
        if window.half_life:
            fading *= np.exp2(np.minimum(months - (ordinal(window.end) - 1) // MONTH, 0) / window.half_life)
        if total := loans @ (fading * shown):
            goods = np.clip(_GOODS_A_DEFAULT * (defaults @ fading), _LEAST_GOODS, strata.largest * _MOST_GOODS)
            everyone = loans @ (fading > 0) <= max(1.25 * goods, _ALL_UP_TO)
            chances = np.maximum(chances, fading > 0 if everyone else fading * shown * goods / total)
    rows, count = strata.sample(first, chances)
    rows = np.concatenate([bads, rows])
    at_risk = vintages.at_risk(rows)
    # A default that the sample drew as well stands for no loan the second time.
    count = np.concatenate([np.ones(len(bads)), count * ~at_risk.bad[len(bads) :]])
    return loan_months(vintages, rows, count, at_risk)[0]
