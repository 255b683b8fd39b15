"""Which loans are judged on an outcome window, and how each turned out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from engine.commands.compare.bootstrap import GROUPS
from engine.core.dates import MONTH
from engine.core.protocols import Floats
from engine.store.summary import Book


@dataclass(frozen=True)
class Outcomes:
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
        self.originated, self._weight = book["originated"].take(rows), book["weight"].take(rows)
        self._default_age = book["defaulted"].take(rows) - self.originated
        self._last_seen_age = book["set_aside"].take(rows) - self.originated
        self.group = ((book["sampling_hash"].take(rows) >> 1) % GROUPS).astype(np.intp)

    def outcomes(self, months: int, before: int) -> Outcomes:
        """Only loans originated before the ordinal count. One lost from sight within the window is left out."""
        mature, bad = self.originated < before, self._default_age <= months * MONTH
        good = mature & ~bad & (self._last_seen_age > months * MONTH)
        bad_rows = np.flatnonzero(mature & bad)
        return Outcomes(self._weight * good, bad_rows, self._weight.take(bad_rows), bool(mature.all()))
