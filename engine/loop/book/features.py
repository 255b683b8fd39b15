"""The features of every loan, in the form that bins read: numbers, or the codes of levels.

They are held by NumPy, not polars, because a window's loans are drawn from them many times a tick.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.tables.precision import as_written
from connectors.tables.words import as_series
from engine.loop.book.columns import Column
from engine.stats.bins import Arrays, arrays_of, holds_levels

_FIT_SINGLE_PRECISION = (pl.Int8, pl.Int16, pl.UInt8, pl.UInt16, pl.Float32)


def narrow_arrays(features: pl.DataFrame) -> Arrays:
    """`arrays_of`, each in the smallest type that loses nothing: floats for numbers, and unsigned for codes."""
    single = [name for name, dtype in features.schema.items() if isinstance(dtype, _FIT_SINGLE_PRECISION)]
    arrays = arrays_of(features.drop(single) if single else features)
    for name, dtype in features.schema.items():
        if isinstance(dtype, _FIT_SINGLE_PRECISION):
            arrays[name] = features[name].to_numpy().astype(np.float32)
        elif not dtype.is_numeric():
            arrays[name] = arrays[name].astype(np.min_scalar_type(arrays[name].max(initial=0)))
    return arrays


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
            column, was_single = self._columns[name], self._columns[name].values.dtype == np.float32
            column.widen(values.dtype)
            if was_single and values.dtype == np.float64:
                column.values[:] = as_written(column.values)
        for name, column in self._columns.items():
            own = arrays.get(name)
            if own is not None and own.dtype == np.float32 and column.values.dtype == np.float64:
                own = as_written(own)
            column.extend(loans, self._missing(name) if own is None else own)
        self._size += loans

    def _missing(self, name: str) -> float:
        return 0 if self.kinds[name] else np.nan

    def __getitem__(self, rows: NDArray[np.integer] | slice) -> StoredFeatures:
        return StoredFeatures(self, slice(*rows.indices(self._size)) if isinstance(rows, slice) else rows)

    def values(self, name: str) -> NDArray[Any]:
        return self._columns[name].values

    def as_series(self, name: str, values: NDArray[Any]) -> pl.Series:
        """Some of a feature's `values`, as polars holds them."""
        if not self.kinds[name]:
            return as_series(name, values if values.dtype == np.float64 else as_written(values))
        levels = self._levels
        if (highest := int(values.max(initial=0))) >= len(levels):
            physical = pl.int_range(len(levels) - 1, highest, dtype=pl.UInt32)
            added = pl.select(physical.cat.to(pl.Categorical)).to_series()
            self._levels = levels = pl.concat([levels, added], rechunk=True)
        return levels[values.astype(np.uint32)].alias(name)

    def take(self, rows: NDArray[np.integer] | slice) -> pl.DataFrame:
        """Every feature of these rows, in the order of their names."""
        return self[rows].frame


class StoredFeatures:
    """Some rows of a store. Each feature is fetched when it is first asked for."""

    def __init__(self, store: FeatureStore, rows: NDArray[np.integer] | slice) -> None:
        self._store, self._rows = store, rows
        self._fetched: Arrays = {}
        self.columns = sorted(store.kinds)
        self.height = len(range(rows.start, rows.stop, rows.step) if isinstance(rows, slice) else rows)

    def array(self, name: str) -> NDArray[Any]:
        if name not in self._fetched:
            own = self._store.values(name)
            self._fetched[name] = own[self._rows] if isinstance(self._rows, slice) else own.take(self._rows)
        return self._fetched[name]

    def arrays(self) -> Arrays:
        return {name: self.array(name) for name in self.columns}

    @cached_property
    def frame(self) -> pl.DataFrame:
        columns = [self._store.as_series(name, values) for name, values in self.arrays().items()]
        return pl.DataFrame(columns) if columns else pl.DataFrame(height=self.height)

    def __getitem__(self, rows: NDArray[np.integer] | slice) -> StoredFeatures:
        return StoredFeatures(self._store, (np.r_[self._rows] if isinstance(self._rows, slice) else self._rows)[rows])

    def __reduce__(self) -> Any:
        # Another process numbers the levels otherwise, so it is sent the frame.
        return pl.DataFrame, (self.frame,)
