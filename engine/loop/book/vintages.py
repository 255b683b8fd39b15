"""What the vintages show so far: their counts, their long-run default rate, and when their defaults come."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from engine.core.dates import MONTH, month_start, ordinal
from engine.core.protocols import Floats
from engine.loop.book.index import Rows
from engine.loop.book.ledger import Ledger
from policies import Vintage
from policies.months import add_months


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
    def long_run_rate(self) -> float | None:
        """The default rate over all mature vintages."""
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
        if not len(self.mature_bads):
            return np.r_[np.zeros(self.ledger.span), 1.0]
        seen = self.ledger.bads_by_age(len(self.mature_bads)).cumsum()
        return seen / seen[-1]

    def observed(self, originated: Rows, now: int | None = None) -> Floats:
        """The share of their defaults that loans of these ordinals had shown before the ordinal `now`."""
        age = (self.now if now is None else now) - originated
        return self._emergence_from_zero.take(age, mode="clip")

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
