"""What became of a loan: when it entered observation, how long it was at risk, and how it left.

Training, metrics, reports, comparisons, validation and drift tests all ask here.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from engine.core.dates import NEVER, Horizon, Ordinals

Mask = NDArray[np.bool_]

#: How a loan left within its horizon. One that is `LEFT_OUT` is indeterminate, or was never seen at risk.
NOT_YET, DEFAULTED, REPAID, CENSORED, LEFT_OUT = range(5)
#: The dates that say so. `entered` is the day on which a loan came into view, and `set_aside` when it was left out.
EVENTS = ("entered", "defaulted", "closed", "censored", "set_aside")


class Book(Protocol):
    """Loans as columns under the ledger's names. Dates are ordinals, and `NEVER` for what has not happened.

    An event that has happened to no loan needs no column.
    """

    def __getitem__(self, name: str, /) -> NDArray[Any]: ...

    def __contains__(self, name: str, /) -> bool: ...


def has_partial(book: Book) -> bool:
    """Whether any loan may have been seen for only part of its life."""
    return "censored" in book or "entered" in book


class Outcomes:
    """These rows of a book, on a horizon. Loans originated before the ordinal `mature_before` have had all of it.

    Ages are in ordinals. A loan is at risk after the age at which it `entered` (from age 0, if that is 0), up to and
    including the age at which it `left`.
    """

    def __init__(self, book: Book, horizon: Horizon, mature_before: int = NEVER, rows: Any = slice(None)) -> None:
        self.book, self.horizon, self._rows = book, horizon, rows
        self.originated: Ordinals = book["originated"][rows]
        self.mature: Mask = self.originated < mature_before
        self._ages: dict[str, Ordinals] = {}

    def age(self, event: str) -> Ordinals:
        """Each loan's age at this event: beyond any horizon if it has not happened."""
        if event not in self.book:
            return np.broadcast_to(np.int32(NEVER), len(self.originated))
        if event not in self._ages:
            self._ages[event] = self.horizon.age(self.originated, self.book[event][self._rows])
        return self._ages[event]

    @cached_property
    def entered(self) -> Ordinals:
        return self.age("entered") if "entered" in self.book else np.broadcast_to(np.int32(0), len(self.originated))

    @cached_property
    def bad(self) -> Mask:
        """It has defaulted within its horizon, while at risk. A default that is on record counts even after a sale."""
        age = self.age("defaulted")
        within = age <= self.horizon.span
        return within & ((age > self.entered) | (self.entered == 0)) if "entered" in self.book else within

    @cached_property
    def left(self) -> Ordinals:
        """The age at which it left, or the end of its horizon."""
        ended = np.minimum(np.minimum(self.age("closed"), self.age("censored")), self.horizon.span)
        return np.where(self.bad, self.age("defaulted"), ended)

    @cached_property
    def left_out(self) -> Mask:
        out = self.age("set_aside") <= self.horizon.span
        if has_partial(self.book):
            gone = np.minimum(self.left, self.age("defaulted")) <= self.entered
            out |= gone & ((self.entered > 0) | (self.age("censored") == 0))
        return out & ~self.bad

    @cached_property
    def censored(self) -> Mask:
        """It went out of sight before its horizon ended. A sale may be on record as a closure too, on the same day."""
        age = self.age("censored")
        early = age < self.horizon.span
        return early & (age <= self.age("closed")) & ~self.bad & ~self.left_out if early.any() else early

    @cached_property
    def exit(self) -> NDArray[np.int8]:
        ways = [self.bad, self.left_out, self.censored, self.age("closed") <= self.horizon.span]
        return np.select(ways, [DEFAULTED, LEFT_OUT, CENSORED, REPAID], NOT_YET).astype(np.int8)

    @cached_property
    def partial(self) -> Mask:
        """It counts, but for only part of its horizon."""
        return self.censored | ((self.entered > 0) & ~self.left_out)

    @cached_property
    def counted(self) -> Mask:
        """It counts in a metric. A young loan's early default waits for its vintage, or the vintage would look bad."""
        return self.mature & ~self.left_out

    @property
    def decided(self) -> Mask:
        """It is known to be good or bad."""
        return self.counted & ~self.censored
