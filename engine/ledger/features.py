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


def narrow_arrays(features: pl.DataFrame) -> Arrays:
    """`arrays_of`, each in the smallest type that loses nothing: floats for numbers, and unsigned for codes."""
    arrays = arrays_of(features)
    for name, dtype in features.schema.items():
        if isinstance(dtype, _FIT_SINGLE_PRECISION):
            arrays[name] = arrays[name].astype(np.float32)
        elif not dtype.is_numeric():
            arrays[name] = arrays[name].astype(np.min_scalar_type(arrays[name].max(initial=0)))
    return arrays


def holds_levels(values: NDArray[Any]) -> bool:
    """Whether one of `narrow_arrays` is of a categorical feature."""
    return values.dtype.kind == "u"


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

    def append(self, arrays: Arrays, loans: int) -> None:
        """Add the `narrow_arrays` of a batch. A column that is new here must hold a value."""
        for name, values in arrays.items():
            if name not in self._columns:
                self.kinds[name], self._columns[name] = holds_levels(values), Column(values.dtype)
                self._columns[name].expect(self._expected)
                self._columns[name].extend(self._size, self._missing(name))
            self._columns[name].widen(values.dtype)
        for name, column in self._columns.items():
            column.extend(loans, arrays[name] if name in arrays else self._missing(name))
        self._size += loans

    def _missing(self, name: str) -> float:
        return 0 if self.kinds[name] else np.nan

    def arrays(self, rows: NDArray[np.integer] | slice, names: Iterable[str] | None = None) -> Arrays:
        """The `narrow_arrays` of these rows; by default of every feature, in the order of their names."""
        stored = {name: self._columns[name].values for name in (sorted(self._columns) if names is None else names)}
        return {name: own[rows] if isinstance(rows, slice) else own.take(rows) for name, own in stored.items()}

    def column(self, name: str, values: NDArray[Any]) -> pl.Series:
        """One of `arrays`, as a column."""
        if not self.kinds[name]:
            return pl.Series(name, values.astype(np.float64, copy=False), nan_to_null=True)
        if (highest := int(values.max(initial=0))) >= len(self._levels):
            physical = pl.int_range(len(self._levels) - 1, highest, dtype=pl.UInt32)
            self._levels = pl.concat(
                [self._levels, pl.select(physical.cat.to(pl.Categorical)).to_series()], rechunk=True
            )
        return self._levels[values.astype(np.uint32)].alias(name)

    def take(self, rows: NDArray[np.integer] | slice) -> pl.DataFrame:
        """Every feature of these rows, in the order of their names."""
        if columns := [self.column(name, values) for name, values in self.arrays(rows).items()]:
            return pl.DataFrame(columns)
        return pl.DataFrame(height=self.count(rows))

    def count(self, rows: NDArray[np.integer] | slice) -> int:
        return len(range(self._size)[rows] if isinstance(rows, slice) else rows)
