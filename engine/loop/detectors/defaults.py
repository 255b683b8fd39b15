"""Defaults seen against defaults expected by now, from the scores that loans were given."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.core.dates import MONTH, month_start
from engine.core.outcomes import has_partial
from engine.core.protocols import Floats
from engine.loop.book.index import Rows
from engine.loop.book.vintages import Vintages
from engine.loop.detectors.unseen import Unseen
from engine.loop.journal import rounded
from engine.stats.woe import sums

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

    def p_value(self, basis: float, mature_defaults: int, spread: float | None = None) -> float:
        """Two-sided, allowing that the expectation was itself learnt from defaults: `basis` of them for the level,
        and the mature ones for the emergence curve. Two Poisson counts, given their sum, are a binomial.

        `spread` is `Expectations.spread`. Without it, an upper bound is used: that for loans all of one age.
        """
        from scipy.special import betainc

        if spread is None:
            basis = 1 / (1 / basis + (1 - self.share) / max(mature_defaults * self.share, 0.5))
        else:
            basis = 1 / (1 / basis + spread / max(mature_defaults, 1))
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
        self._partial = Unseen(vintages, first) if has_partial(ledger) else None
        self._due: dict[int, Floats] = {}

    def spread(self, tally: Tally) -> float:
        """The squared relative error in its expectation, were the emergence curve drawn from one default."""
        vintages, days = self._vintages, slice(tally.first - self._first, tally.end - self._first)
        rule, expected = vintages.ledger.rule, self._by_day[0, days]
        ends = ((rule.seen(self._days[days], day) + 1).clip(0, rule.span + 1) for day in (tally.since, vintages.now))
        opening, closing = (sums(each, expected, rule.span + 2) for each in ends)
        watching, chance = (opening - closing).cumsum()[:-1], np.diff(vintages.emergence, prepend=0)
        return max(float(chance @ watching**2 / max(chance @ watching, 1e-9) ** 2) - 1, 0.0)

    def unseen(self, tally: Tally) -> tuple[Floats, Floats] | None:
        """The PDs of its censored and late loans, and the weighted defaults that they were not seen for."""
        if not (partial := self._partial):
            return None
        own = (partial.originated >= tally.first) & (partial.originated < tally.end)
        return partial.pd[own], partial.defaults(tally.since)[own]

    def bads(self, tally: Tally) -> Rows:
        """The defaults among its loans."""
        return self._bads[self._defaults(tally.first, tally.end)]

    def _expected(self, first: int, end: int, since: int) -> Floats:
        """For each of these days, the defaults of the whole horizon; then `by_day`, from `since` to now."""
        if since not in self._due:
            due = self._by_day * (self._shown - self._vintages.observed(self._days, since))
            if partial := self._partial:
                day, unseen = partial.originated - self._first, partial.defaults(since)
                due -= [sums(day, each, len(self._days)) for each in (unseen, unseen * partial.weight)]
            self._due[since] = np.concatenate([self._by_day[:1], due])
        return self._due[since][:, first - self._first : max(0, end - self._first)]

    def _defaults(self, first: int, end: int) -> slice:
        # Given a Python integer, NumPy would first copy the whole array to a wider type.
        return slice(self._originated.searchsorted(np.int32(first)), self._originated.searchsorted(np.int32(end)))

    def tallies(self, first: int, end: int, since: int) -> list[Tally]:
        """One for the loans from `first`, and one from the start of each later month, where defaults were expected."""
        first = max(first, self._first)
        by_day, own = self._expected(first, end, since), self._defaults(first, end)
        starts = np.maximum(np.arange(first // MONTH * MONTH, first + by_day.shape[1], MONTH, dtype=np.int32), first)
        expected = _from(by_day, starts - first)
        seen = _from(self._powers[:, own] * (self._defaulted[own] >= since), self._originated[own].searchsorted(starts))
        onwards = np.concatenate([expected, seen])
        found = (
            _tally(start, end, since, *own) for start, own in zip(starts.tolist(), onwards.T.tolist(), strict=True)
        )
        return [each for each in found if each]

    def tally(self, first: int, end: int, since: int) -> Tally | None:
        first = max(first, self._first)
        by_day, own = self._expected(first, end, since), self._defaults(first, end)
        seen = (self._powers[:, own] * (self._defaulted[own] >= since)).sum(axis=1)
        return _tally(first, end, since, *by_day.sum(axis=1).tolist(), *seen.tolist())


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
