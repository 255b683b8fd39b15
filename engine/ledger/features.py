"""The features of every loan, in the form that bins read: numbers, or the codes of levels.

They are held by NumPy, not polars, because a window's loans are drawn from them many times a tick.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.ledger.columns import Column
from engine.scorecard.bins import Arrays, arrays_of

_FIT_SINGLE_PRECISION = (pl.Int8, pl.Int16, pl.UInt8, pl.UInt16, pl.Float32)


class FeatureStore:
    def __init__(self) -> None:
        #: For each feature that has had a value: is it categorical?
        self.kinds: dict[str, bool] = {}
        self._columns: dict[str, Column] = {}
        self._size = self._expected = 0
        # The level of each code. Holding it keeps polars' numbering alive.
        self._levels = pl.Series([None], dtype=pl.Categorical)

    def expect(self, loans: int) -> None:
        self._expected = loans

    def append(self, features: pl.DataFrame) -> None:
        """Add a batch whose columns all hold a value."""
        arrays = arrays_of(features)
        for name, dtype in zip(features.columns, features.dtypes, strict=True):
            if dtype.is_numeric():
                narrowest = np.dtype(np.float32 if isinstance(dtype, _FIT_SINGLE_PRECISION) else np.float64)
            else:
                highest = int(arrays[name].max())
                narrowest = np.min_scalar_type(highest)
                if highest >= len(self._levels):
                    self._know_levels(highest)
            if name not in self._columns:
                self.kinds[name], self._columns[name] = not dtype.is_numeric(), Column(narrowest)
                self._columns[name].expect(self._expected)
                self._columns[name].extend(self._size, self._missing(name))
            self._columns[name].widen(narrowest)
        for name, column in self._columns.items():
            column.extend(features.height, arrays.get(name, self._missing(name)))
        self._size += features.height

    def _missing(self, name: str) -> float:
        return 0 if self.kinds[name] else np.nan

    def _know_levels(self, highest: int) -> None:
        physical = pl.int_range(len(self._levels) - 1, highest, dtype=pl.UInt32)
        self._levels = self._levels.append(pl.select(physical.cat.to(pl.Categorical)).to_series()).rechunk()

    def arrays(self, rows: NDArray[np.integer] | slice, names: Iterable[str] | None = None) -> Arrays:
        """What `arrays_of` would give for these rows; by default of every feature, in the order of their names."""
        arrays: dict[str, NDArray[Any]] = {}
        for name in sorted(self._columns) if names is None else names:
            stored = self._columns[name].values
            values = stored[rows] if isinstance(rows, slice) else stored.take(rows)
            arrays[name] = values.astype(np.uint32 if self.kinds[name] else np.float64, copy=False)
        return arrays

    def column(self, name: str, values: NDArray[Any]) -> pl.Series:
        """One of `arrays`, as a column."""
        return self._levels[values].alias(name) if self.kinds[name] else pl.Series(name, values, nan_to_null=True)

    def take(self, rows: NDArray[np.integer] | slice) -> pl.DataFrame:
        """Every feature of these rows, in the order of their names."""
        if columns := [self.column(name, values) for name, values in self.arrays(rows).items()]:
            return pl.DataFrame(columns)
        return pl.DataFrame(height=len(range(self._size)[rows] if isinstance(rows, slice) else rows))
