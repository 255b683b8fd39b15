"""The hazard models behind a pool's scorecards. Each rebuild carries on from those of the last."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from engine.core.dates import month_start
from engine.core.protocols import Floats, Indices
from engine.loop.book.loan_months import LoanMonths, draw_loan_months
from engine.loop.management.context import TickContext
from engine.loop.management.recent import shown_by_age
from engine.loop.management.windows import TooFewLoans
from engine.models.hazard.binning import Binning
from engine.models.hazard.fitting import BinnedSpells, Memory
from engine.models.hazard.life_table import LifeTable
from engine.models.hazard.model import HazardModel
from engine.models.hazard.outlook import allowance
from engine.models.hazard.points import Fitted, HazardScorecard
from engine.models.hazard.spells import Placed
from engine.models.scorecard.table import PointsTable
from engine.stats.bins import Codes
from policies import Window


class Memories:
    """One rebuild's windows, on one sample that is drawn and binned once. `last` are the last rebuild's models."""

    def __init__(self, context: TickContext, windows: Sequence[Window], last: Sequence[HazardModel]) -> None:
        self._vintages, self._windows, self._last = context.vintages, windows, last
        self._drawn = draw_loan_months(context.vintages, context.strata, windows)
        self._within = [self._drawn.within(context.vintages, window) for window in windows]
        for own in self._within:
            if not (defaults := np.count_nonzero(self._drawn.spells.event.take(own))):
                raise TooFewLoans("the window's defaults are all under a month old")
            if defaults == len(own):
                raise TooFewLoans("every loan in the window is bad")
        self._binned: tuple[Binning, dict[str, Codes]] | None = None
        self.fitted: dict[int, HazardModel] = {}

    def loans(self, number: int) -> LoanMonths:
        return self._drawn.take(self._within[number])

    def fit(self, number: int, learner: HazardScorecard, ignored: str | None) -> Fitted:
        if not self._binned:
            features = self._vintages.ledger.features[self._drawn.rows]
            arrays = {name: features.array(name) for name in features.columns if name != ignored}
            self._binned = learner.binned(arrays, self._last[0].binning if self._last else Binning())
        fitted = self._fit(
            number, learner, self._within[number], self._last[number] if number < len(self._last) else None
        )
        self.fitted[number] = fitted.hazard
        return fitted

    def without_half(self, number: int, learner: HazardScorecard, half: int) -> PointsTable | None:
        """Fitted from nothing, since earlier models saw that half. None if the other lacks goods or bads."""
        own = self._within[number]
        own = own[self._vintages.ledger["sampling_hash"].take(self._drawn.rows.take(own)) & 1 != half]
        return (
            self._fit(number, learner, own, None).table if 0 < self._drawn.spells.event[own].sum() < len(own) else None
        )

    def _fit(self, number: int, learner: HazardScorecard, at: Indices, start: HazardModel | None) -> Fitted:
        assert self._binned is not None
        (binning, codes), loans = self._binned, self._drawn
        if len(at) < len(loans.rows):
            loans, codes = loans.take(at), {name: own.take(at) for name, own in codes.items()}
        memory, shown = Memory(self._windows[number].half_life), shown_by_age(self._vintages)
        return learner.fit(BinnedSpells(loans.spells, binning, codes), loans.count, memory, shown, start)


def life_table_of(loans: LoanMonths, hazard: Floats) -> LifeTable:
    """For a model of another kind, which gives the loans these hazards."""
    placed = Placed(loans.spells, loans.spells.grid)
    weight, risk = placed.event_weight, hazard / np.exp(np.average(np.log(hazard), weights=loans.spells.weight))
    return LifeTable(placed.grid, placed.events(weight), placed.at_risk(risk), float(weight @ weight))


def hazard_card(table: LifeTable, curves: tuple[Floats, Floats]) -> Mapping[str, Any]:
    """The curve by age and the effect of the calendar month, with the defaults behind them."""
    by_age, by_month = curves
    events = table.events * table.precision
    return {
        "by_age": [float(f"{each:.4g}") for each in by_age.tolist()],
        "first_month": f"{month_start(table.grid.first + 1):%Y-%m}",
        "by_month": by_month.round(3).tolist(),
        "defaults_by_age": events.sum(axis=0).round(1).tolist(),
        "defaults_by_month": table.by_month(events).round(1).tolist(),
        "allowance": round(allowance(table, by_age), 4),
    }
