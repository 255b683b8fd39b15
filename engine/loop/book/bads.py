"""The loans that defaulted within their horizon, in canonical order and summed by their age at default."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from engine.core.dates import Ordinals
from engine.core.protocols import Floats
from engine.loop.book.index import Rows


class Bads:
    """Its arrays are replaced and never changed, so a caller may keep them."""

    def __init__(self, span: int) -> None:
        self._keys = np.zeros(0, np.uint64)
        self.rows: Rows = np.zeros(0, np.int32)
        self.originated: Ordinals = np.zeros(0, np.int32)
        #: The weight of the first `_summed` loans, by their age at default.
        self._summed, self._by_age = 0, np.zeros(span + 1)

    def add(self, keys: NDArray[np.uint64], rows: Rows, originated: Ordinals) -> None:
        """`keys` give the order, and begin with the day of origination."""
        if self._summed and (keys < self._keys[self._summed - 1]).any():
            self.forget_ages()
        keys = np.concatenate([self._keys, keys])
        # This sort merges runs, so it takes one pass over the part that is in order already.
        order = np.argsort(keys, kind="stable")
        self._keys, self.rows = keys.take(order), np.concatenate([self.rows, rows]).take(order)
        self.originated = np.concatenate([self.originated, originated]).take(order)

    def forget_ages(self) -> None:
        self._summed, self._by_age = 0, np.zeros_like(self._by_age)

    def by_age(self, count: int, ages_of: Callable[[Rows], Ordinals], weight: Floats) -> Floats:
        """The weight of the first `count` loans by their age at default, given the ledger's column of weights."""
        if count < self._summed:
            self.forget_ages()
        new, self._summed, self._by_age = slice(self._summed, count), count, self._by_age.copy()
        # Loan by loan, in order: the sums then have the same bits however many ticks they took.
        np.add.at(self._by_age, ages_of(self.rows[new]), weight.take(self.rows[new]))
        return self._by_age
