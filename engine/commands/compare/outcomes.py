"""Which loans are judged on an outcome window, and how each turned out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from engine.commands.compare.bootstrap import GROUPS
from engine.core.outcomes import Book, Outcomes
from engine.core.protocols import Floats


@dataclass(frozen=True)
class Judged:
    """Some loans on one window. `goods` has a weight for every loan, zero unless it is known to be good."""

    goods: Floats
    bad_rows: NDArray[np.intp]
    bads: Floats
    #: Has every one of the loans been watched for the whole window?
    mature: bool

    @property
    def loans(self) -> int:
        return int(np.count_nonzero(self.goods)) + len(self.bads)


class Loans:
    """Some rows of the book."""

    def __init__(self, book: Book, rows: NDArray[np.intp]) -> None:
        self._book, self._rows, self._weight = book, rows, book["weight"].take(rows)
        self.group = ((book["sampling_hash"].take(rows) >> 1) % GROUPS).astype(np.intp)

    def outcomes(self, months: int, before: int) -> Judged:
        """Only loans originated before the ordinal count. One lost from sight within the window is left out."""
        own = Outcomes(self._book, months, before, self._rows)
        bad_rows, good = np.flatnonzero(own.mature & own.bad), own.decided & ~own.bad
        return Judged(self._weight * good, bad_rows, self._weight.take(bad_rows), bool(own.mature.all()))
