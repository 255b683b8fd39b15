"""Defaults seen against defaults expected by now, from the scores that loans were given."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.core.dates import MONTH, month_start
from engine.core.protocols import Floats
from engine.loop.book.index import Rows
from engine.loop.book.vintages import Vintages
from engine.loop.journal import rounded

# A default rate must be off by this factor, up or down, to be worth an alarm.
LEAST_RATIO = 1.25


class Tally(NamedTuple):
    """The loans originated between the ordinals `first` and `end`, and their defaults from the ordinal `since` on."""

    first: int
    end: int
    since: int
    seen: float
    expected: float
    #: The weight of a typical default, and the share of these loans' defaults that the period should hold.
    unit: float
    share: float

    @property
    def ratio(self) -> float:
        return self.seen / self.expected

    def p_value(self, basis: float, mature_defaults: int) -> float:
        """Two-sided, allowing that the expectation was itself learnt from defaults: `basis` of them for the level,
        and a share of the mature ones for the timing. Two Poisson counts, given their sum, are a binomial.
        """
        from scipy.special import betainc

        basis = 1 / (1 / basis + (1 - self.share) / max(mature_defaults * self.share, 0.5))
        seen, expected = self.seen / self.unit, self.expected / self.unit
        chance = expected / (expected + basis)
        tail = betainc(seen, basis + 1, chance) if seen > expected else 1 - betainc(seen + 1, basis, chance)
        return min(1.0, 2 * float(tail))

    @property
    def suspect(self) -> bool:
        """Off by enough to matter, and by more than two standard deviations: worth working out a p-value."""
        material = not 1 / LEAST_RATIO < self.ratio < LEAST_RATIO
        return material and (self.seen - self.expected) ** 2 > 4 * self.expected * self.unit

    def words(self) -> str:
        first, last = month_start(self.first // MONTH), month_start((self.end - 1) // MONTH)
        since = f" since {month_start(self.since // MONTH):%Y-%m}" if self.since > self.first else ""
        return (
            f"loans of {first:%Y-%m} to {last:%Y-%m} have defaulted at {self.ratio:.2f} times the expected rate{since}"
        )

    def evidence(self, p_value: float) -> dict[str, Any]:
        figures = {"seen": self.seen, "expected": self.expected, "ratio": self.ratio, "p_value": p_value}
        return {name: rounded(value) for name, value in figures.items()}


class Expectations:
    """Stored PDs summed by day of origination, from the ordinal `first` on, and the defaults among those loans."""

    def __init__(self, vintages: Vintages, by_day: Floats, first: int) -> None:
        ledger = vintages.ledger
        self._vintages, self._by_day, self._first = vintages, by_day, first
        open_from = vintages.bads_originated.searchsorted(np.int32(first))
        scored = ~np.isnan(ledger["pd"].take(vintages.bads[open_from:]))
        self._bads, self._originated = vintages.bads[open_from:][scored], vintages.bads_originated[open_from:][scored]
        self._defaulted, weight = ledger["defaulted"].take(self._bads), ledger["weight"].take(self._bads)
        self._powers = np.array([np.ones(len(weight)), weight, weight * weight])
        self._days = np.arange(first, first + by_day.shape[1], dtype=np.int32)
        self._shown = vintages.observed(self._days)

    def bads(self, tally: Tally) -> Rows:
        """The defaults among its loans."""
        return self._bads[self._defaults(tally.first, tally.end)]

    def _watched(self, first: int, end: int, since: int) -> tuple[Floats, Floats]:
        """The columns of these days, and the share of each day's defaults that falls from `since` to now."""
        days = slice(first - self._first, max(0, end - self._first))
        return self._by_day[:, days], self._shown[days] - self._vintages.observed(self._days[days], since)

    def _defaults(self, first: int, end: int) -> slice:
        # Given a Python integer, NumPy would first copy the whole array to a wider type.
        return slice(self._originated.searchsorted(np.int32(first)), self._originated.searchsorted(np.int32(end)))

    def tallies(self, first: int, end: int, since: int) -> list[Tally]:
        """One for the loans from `first`, and one from the start of each later month, where defaults were expected."""
        first = max(first, self._first)
        (by_day, watched), own = self._watched(first, end, since), self._defaults(first, end)
        starts = np.maximum(np.arange(first // MONTH * MONTH, first + len(watched), MONTH, dtype=np.int32), first)
        expected = _from(np.concatenate([by_day[:1], by_day * watched]), starts - first)
        seen = _from(self._powers[:, own] * (self._defaulted[own] >= since), self._originated[own].searchsorted(starts))
        onwards = np.concatenate([expected, seen])
        found = (
            _tally(start, end, since, *own) for start, own in zip(starts.tolist(), onwards.T.tolist(), strict=True)
        )
        return [each for each in found if each]

    def tally(self, first: int, end: int, since: int) -> Tally | None:
        first = max(first, self._first)
        (by_day, watched), own = self._watched(first, end, since), self._defaults(first, end)
        seen = (self._powers[:, own] * (self._defaulted[own] >= since)).sum(axis=1)
        return _tally(first, end, since, float(by_day[0].sum()), *(by_day @ watched).tolist(), *seen.tolist())


def _from(terms: Floats, columns: NDArray[np.integer]) -> Floats:
    """Each row's sum from each of these columns on."""
    backwards = np.zeros((len(terms), terms.shape[1] + 1))
    terms[:, ::-1].cumsum(axis=1, out=backwards[:, 1:])
    return backwards.take(terms.shape[1] - columns, axis=1)


def _tally(first: int, end: int, since: int, *totals: float) -> Tally | None:
    whole, expected, spread, count, seen, squares = totals
    if expected <= 1e-9:
        return None
    # Where defaults were sampled at another rate than goods, their own weights are the ones that matter.
    unit = squares / seen if count >= 5 else max(spread / expected, squares / (seen or 1.0))
    return Tally(first, end, since, seen, expected, unit, min(1.0, expected / whole))
