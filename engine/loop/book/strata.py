"""Samples that are stratified by vintage month, drawn without a pass over the ledger."""

from __future__ import annotations

import numpy as np

from engine.core.dates import MONTH
from engine.core.protocols import Floats, Indices
from engine.loop.book.index import Rows
from engine.loop.book.ledger import Ledger


class Strata:
    """Each month's rows in the order of their sampling hashes, so that any first part of them is a random sample."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._sorted = ledger, 0
        #: The most loans that a sample may have, as a share of the usual most.
        self.largest = 1.0
        self._rows: dict[int, Rows] = {}

    def sizes(self, first: int, end: int) -> Floats:
        """The number of loans in each month from `first` up to `end`."""
        months = self._ledger.months
        return np.array([months[each].loans if each in months else 0 for each in range(first, end)], dtype=np.float64)

    def sample(self, first: int, chances: Floats) -> tuple[Indices, Floats]:
        """Rows drawn with these chances by month from `first`, whatever became of them, and their counts."""
        self._catch_up()
        sizes = self.sizes(first, first + len(chances))
        # A few loans of even the least month keep any one from standing for thousands.
        drawn = np.where(chances > 0, np.minimum(np.maximum(np.ceil(chances * sizes), 20), sizes), 0).astype(np.intp)
        parts = [self._rows[month][:count] for month, count in enumerate(drawn.tolist(), start=first) if count]
        return np.concatenate([np.zeros(0, np.intp), *parts]), np.repeat(sizes / np.maximum(drawn, 1), drawn)

    def _catch_up(self) -> None:
        ledger, start = self._ledger, self._sorted
        self._sorted = len(ledger)
        if start == len(ledger):
            return
        months = ledger["originated"][start:] // MONTH
        order = np.argsort(months, kind="stable").astype(np.int32)
        for new in np.split(order, np.flatnonzero(np.diff(months.take(order))) + 1):
            month = int(months[new[0]])
            rows = np.concatenate([self._rows.get(month, new[:0]), new + start])
            self._rows[month] = rows.take(np.argsort(ledger["sampling_hash"].take(rows)))
