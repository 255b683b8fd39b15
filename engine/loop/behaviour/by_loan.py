"""Figures that are kept for each loan of a tape, by its number."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.core.dates import MONTH, ordinal
from engine.loop.book.columns import Column

#: Long before any tape, and near enough for the difference from any month to fit in 16 bits.
LONG_AGO = -10_000


def month_number(day: date) -> int:
    return ordinal(day) // MONTH


def month_numbers(days: NDArray[np.int32]) -> NDArray[np.int16]:
    """Of days since 1970."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int16)


class ByLoan:
    """`columns` gives each one's type and first value."""

    def __init__(self, columns: Mapping[str, tuple[type, Any]]) -> None:
        self._first = {name: value for name, (_, value) in columns.items()}
        self._columns = {name: Column(dtype) for name, (dtype, _) in columns.items()}
        self._loans = 0

    def __len__(self) -> int:
        return self._loans

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._columns[name].values

    def grow(self, loans: int) -> slice:
        """Make it hold this many loans, and return the new ones."""
        new, self._loans = slice(self._loans, loans), loans
        for name, column in self._columns.items():
            column.extend(loans - new.start, self._first[name])
        return new

    def to_frame(self) -> pl.DataFrame:
        return pl.DataFrame({name: column.values.copy() for name, column in self._columns.items()})

    def restore(self, stored: pl.DataFrame) -> None:
        self.grow(stored.height)
        for name in self._columns:
            self[name][:] = stored[name].to_numpy()
