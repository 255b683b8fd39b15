"""What the vintages show so far: their counts, their long-run default rate, and when their defaults come."""

from __future__ import annotations

from datetime import date
from functools import cached_property

import numpy as np

from engine.learners.base import Floats
from engine.ledger.book import Ledger
from engine.ledger.index import Rows
from engine.ledger.stamps import MONTH, month_start, stamp
from policies import Vintage
from policies.months import add_months


class Vintages:
    """The ledger as the tick that begins on `day` opens."""

    def __init__(self, ledger: Ledger, day: date) -> None:
        self.ledger, self.day = ledger, day
        self.now = stamp(day)
        self.mature_before = add_months(day, -ledger.horizon)

    @cached_property
    def bads(self) -> Rows:
        """The rows of the bad loans, in canonical order."""
        rows = self.ledger.within_horizon("defaulted")
        rows = rows[self.ledger["weight"].take(rows) > 0]
        return rows.take(self.ledger.order(rows))

    @cached_property
    def bads_originated(self) -> Rows:
        return self.ledger["originated"].take(self.bads)

    def bads_between(self, first: date, end: date) -> int:
        return int(np.count_nonzero((self.bads_originated >= stamp(first)) & (self.bads_originated < stamp(end))))

    @cached_property
    def counts(self) -> list[Vintage]:
        months, bads = np.unique(self.bads_originated // MONTH, return_counts=True)
        by_month = dict(zip(months.tolist(), bads.tolist(), strict=True))
        mature = stamp(self.mature_before) // MONTH
        return [
            Vintage(month_start(month), totals.loans, by_month.get(month, 0), month < mature)
            for month, totals in sorted(self.ledger.months.items())
        ]

    @cached_property
    def mature_bads(self) -> Rows:
        return self.bads[self.bads_originated < stamp(self.mature_before)]

    @cached_property
    def long_run_rate(self) -> float | None:
        """The default rate over all mature vintages."""
        ledger, end = self.ledger, stamp(self.mature_before)
        undecided = ledger.undecided()
        total = sum(totals.weight for month, totals in ledger.months.items() if month * MONTH < end)
        total -= ledger["weight"].take(undecided[ledger["originated"].take(undecided) < end]).sum()
        return float(ledger["weight"].take(self.mature_bads).sum() / total) if len(self.mature_bads) else None

    @cached_property
    def timing(self) -> Floats:
        """For each age in stamps, the share of a horizon's defaults that has been seen by then, on mature vintages.

        Loans that repay early stay in the denominator of their vintage, as in Fine and Gray (1999): they are
        known not to have defaulted, and count for as long as the others have been watched.
        """
        ledger, rows = self.ledger, self.mature_bads
        if not len(rows):
            return np.r_[np.zeros(ledger.span), 1.0]
        age = ledger["defaulted"].take(rows) - ledger["originated"].take(rows)
        seen = np.cumsum(np.bincount(age, ledger["weight"].take(rows), ledger.span + 1))
        return seen / seen[-1]

    def exposure(self, originated: Rows, now: int | None = None) -> Floats:
        """The share of their defaults that loans of these stamps had shown before the stamp `now`."""
        age = (self.now if now is None else now) - originated
        return np.r_[0.0, self.timing].take(age, mode="clip")
