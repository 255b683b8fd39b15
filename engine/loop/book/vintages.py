"""What the vintages show so far: their counts, their long-run default rate, and when their defaults come."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.core.dates import MONTH, Ordinals, month_start, ordinal
from engine.core.outcomes import REPAID, Mask, has_partial
from engine.core.protocols import Floats
from engine.loop.book.index import Rows
from engine.loop.book.ledger import AgeCounts, Ledger
from engine.stats.incidence import AT_RISK, CENSORINGS, DEFAULTS, REPAYMENTS, ROWS, Incidence
from policies import Vintage
from policies.months import add_months


class AtRisk(NamedTuple):
    """Ages in ordinals. A loan's time counts `loans` times: a late one also stands for those repaid before it came."""

    entry: Ordinals
    exit: Ordinals
    bad: Mask
    loans: Floats


class Vintages:
    """The ledger as the tick that begins on `day` opens."""

    def __init__(self, ledger: Ledger, day: date) -> None:
        self.ledger, self.day = ledger, day
        self.now = ordinal(day)
        self.mature_before = add_months(day, -ledger.horizon)
        self.bads, self.bads_originated = ledger.bads()

    def bads_between(self, first: date, end: date) -> int:
        return int(np.count_nonzero((self.bads_originated >= ordinal(first)) & (self.bads_originated < ordinal(end))))

    @property
    def counts(self) -> Sequence[Vintage]:
        return _Counts(self)

    @cached_property
    def mature_bads(self) -> Rows:
        return self.bads[: self.bads_originated.searchsorted(np.int32(ordinal(self.mature_before)))]

    @cached_property
    def _mature_counts(self) -> list[AgeCounts]:
        months = (month for month in sorted(self.ledger.months) if month_start(month) < self.mature_before)
        return [self.ledger.age_counts(month) for month in months]

    @cached_property
    def _whole(self) -> bool:
        """Whether every mature loan was seen throughout. Plain sums are then Aalen and Johansen's estimates."""
        return not has_partial(self.ledger) or all(each.whole for each in self._mature_counts)

    @cached_property
    def incidence(self) -> Incidence:
        """That of the mature vintages. Young ones speak only for ages at which those were not seen."""
        ledger, ages = self.ledger, np.arange(self.ledger.span + 1)
        none = np.zeros((len(ROWS), len(ages)))

        def of_all() -> Floats:
            months = sorted(ledger.months)
            return sum((ledger.age_counts(at).counts * (ages <= self.now - (at + 1) * MONTH) for at in months), none)

        return Incidence(sum((each.counts for each in self._mature_counts), none), of_all)

    def at_risk(self, rows: NDArray[np.integer]) -> AtRisk:
        """These loans' time in Fine and Gray's risk set, whose hazard gives the PD within the horizon.

        A repaid loan stays in it until it would have been censored: an age drawn, by its sampling hash, from the
        censoring of its own vintage.
        """
        ledger, outcomes = self.ledger, self.ledger.outcomes(rows)
        exit = np.where(outcomes.bad | outcomes.censored, outcomes.left, ledger.span)
        if "censored" in ledger:
            repaid = np.flatnonzero(outcomes.exit == REPAID)
            months = outcomes.originated.take(repaid) // MONTH
            for month in np.unique(months).tolist():
                own, counts = repaid[months == month], ledger.age_counts(month).counts
                staying = counts[AT_RISK] - counts[DEFAULTS] - counts[REPAYMENTS]
                hazard = np.minimum(counts[CENSORINGS] / np.maximum(staying, 1e-300), 1 - 1e-12)
                cumulative = np.concatenate([[0.0], -np.log1p(-hazard).cumsum()])
                luck = -np.log((((ledger["sampling_hash"].take(rows[own]) >> 8) & 0xFFFFFF) + 0.5) / 2**24)
                exit[own] = cumulative[1:-1].searchsorted(cumulative.take(outcomes.left[own]) + luck)
        exit = np.minimum(exit, ledger.rule.seen(outcomes.originated, self.now))
        entry, loans = np.array(outcomes.entered), np.ones(len(rows))
        if len(late := np.flatnonzero(entry)):
            defaulted, repaid_by = (
                each.take(entry[late], mode="clip") for each in (self.incidence.defaulted, self.incidence.repaid)
            )
            loans[late] = (1 - defaulted) / np.maximum(1 - defaulted - repaid_by, 0.05)
        return AtRisk(entry, np.where(outcomes.left_out, entry, np.maximum(exit, entry)), outcomes.bad, loans)

    @cached_property
    def long_run_rate(self) -> float | None:
        """The default rate over all mature vintages."""
        if not self._whole:
            return self.incidence.rate or None
        ledger, end = self.ledger, ordinal(self.mature_before)
        undecided = ledger.undecided()
        total = sum(totals.weight for month, totals in ledger.months.items() if month * MONTH < end)
        total -= ledger["weight"].take(undecided[ledger["originated"].take(undecided) < end]).sum()
        return float(ledger["weight"].take(self.mature_bads).sum() / total) if len(self.mature_bads) else None

    @cached_property
    def emergence(self) -> Floats:
        """For each age in ordinals, the share of a horizon's defaults that has been seen by then, on mature vintages.

        Loans that repay early stay in the denominator of their vintage, as in Fine and Gray (1999): they are
        known not to have defaulted, and count for as long as the others have been watched.
        """
        if not self._whole:
            return self.incidence.emergence
        if not len(self.mature_bads):
            return np.r_[np.zeros(self.ledger.span), 1.0]
        seen = self.ledger.bads_by_age(len(self.mature_bads)).cumsum()
        return seen / seen[-1]

    def observed(self, originated: Rows, now: int | None = None) -> Floats:
        """The share of their defaults that loans of these ordinals had shown before the ordinal `now`."""
        age = self.ledger.rule.seen(originated, self.now if now is None else now)
        return self._emergence_from_zero.take(age + 1, mode="clip")

    @cached_property
    def _emergence_from_zero(self) -> Floats:
        return np.concatenate([[0.0], self.emergence])


class _Counts(Sequence[Vintage]):
    """Worked out only if a policy looks, which at most ticks it does not."""

    def __init__(self, vintages: Vintages) -> None:
        self._vintages = vintages

    @cached_property
    def _all(self) -> list[Vintage]:
        own, months = self._vintages, sorted(self._vintages.ledger.months)
        ends = np.searchsorted(own.bads_originated, (np.array(months) + 1) * MONTH)
        return [
            Vintage(month_start(month), own.ledger.months[month].loans, bads, month_start(month) < own.mature_before)
            for month, bads in zip(months, np.diff(ends, prepend=0).tolist(), strict=True)
        ]

    def __getitem__(self, at: Any) -> Any:
        return self._all[at]

    def __len__(self) -> int:
        return len(self._all)
