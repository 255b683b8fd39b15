"""What became of a loan: when it entered observation, how long it was at risk, and how it left.

Training, metrics, reports, comparisons, validation and drift tests all ask here.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from engine.core.dates import MONTH, NEVER

Mask = NDArray[np.bool_]


class Book(Protocol):
    """Loans as columns under the ledger's names. Dates are ordinals, and `NEVER` for what has not happened."""

    def __getitem__(self, name: str, /) -> NDArray[Any]: ...


class Outcomes:
    """These rows of a book, on a horizon of some months. Loans originated before `mature_before` have had all of it."""

    def __init__(self, book: Book, horizon: int, mature_before: int = NEVER, rows: Any = slice(None)) -> None:
        self._book, self._rows, self._span = book, rows, horizon * MONTH
        self.originated = book["originated"][rows]
        self.mature: Mask = self.originated < mature_before

    def age(self, event: str) -> NDArray[np.int32]:
        """Each loan's age at this event, in ordinals: beyond any horizon if it has not happened."""
        return self._book[event][self._rows] - self.originated

    @cached_property
    def bad(self) -> Mask:
        """It has defaulted within its horizon."""
        return self.age("defaulted") <= self._span

    @cached_property
    def set_aside(self) -> Mask:
        """It was censored or became indeterminate instead."""
        return ~self.bad & (self.age("set_aside") <= self._span)

    @cached_property
    def decided(self) -> Mask:
        """It is known to be good or bad. A young loan's early default waits for its vintage, or all would look bad."""
        return self.mature & ~self.set_aside
