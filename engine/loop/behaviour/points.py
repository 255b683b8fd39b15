"""A scorecard on a whole period's rows, in under half the usual time.

Each column is read in the type that it has, and turned into small codes. Looking points up costs the most, so the codes
of several features are crossed, and looked up at once.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.core.protocols import Floats
from engine.models.scorecard.table import Characteristic, PointsTable
from engine.stats.bins import CATEGORICAL, Codes, Groups, Intervals, numbers_of, values_and_presence
from engine.stats.crossed import crossed

# So many rows stay in the processor's cache.
_AT_A_TIME = 2**15
_MOST_CODES = 2**16
_EXACT_IN_SINGLE_PRECISION = 2**24


class _Coded(NamedTuple):
    """Each row's code, and each code's points."""

    codes: Codes
    points: Floats


def quick_scores(
    table: PointsTable, features: pl.DataFrame, prepared: Callable[[pl.DataFrame], pl.DataFrame]
) -> Floats:
    """What `table.score(prepared(features))` gives, if `prepared` derives no column from others."""
    codes, points, ready = {}, {}, None
    for each in table.characteristics:
        if not (own := _coded(each, features[each.feature]) if each.feature in features else None):
            ready = prepared(features) if ready is None else ready
            own = _Coded(each.assign(ready), each.points)
        codes[each.feature], points[each.feature] = own
    sizes = {name: len(points[name]) for name in sorted(points, key=lambda name: len(points[name]))}
    total = np.full(features.height, table.base_points)
    for group in crossed({name: codes[name] for name in sizes}, sizes):
        summed = group.table(points)
        for at in range(0, len(total), _AT_A_TIME):
            total[at : at + _AT_A_TIME] += summed.take(group.cells[at : at + _AT_A_TIME])
    return table.scaling.rounded(total)


def _coded(each: Characteristic, column: pl.Series) -> _Coded | None:
    """None unless the column is as training saw it."""
    bins, points = each.bins, each.points
    if not column.count():
        return _Coded(np.zeros(len(column), np.uint8), points[[bins.missing]])
    if isinstance(bins, Groups) and column.dtype == CATEGORICAL:
        low, high = _range(column := column.to_physical())
        places = bins.assign_array(np.arange(low + 1, high + 2, dtype=np.uint32))
        return _Coded(_counted_from(low, high, column), points.take(np.append(bins.missing, places)))
    if not isinstance(bins, Intervals):
        return None
    if column.dtype.is_integer() and column.dtype not in (pl.Int128, pl.UInt128):
        low, high = _range(column)
        if high - low + 1 < _MOST_CODES and max(-low, high) < _EXACT_IN_SINGLE_PRECISION:
            places = bins.assign_array(np.arange(low, high + 1, dtype=np.float64))
            return _Coded(_counted_from(low, high, column), points.take(np.append(bins.missing, places)))
        column = column.cast(pl.Float32 if max(-low, high) < _EXACT_IN_SINGLE_PRECISION else pl.Float64)
    if column.dtype == pl.Float32:
        parts = [_bins_of(bins, *values_and_presence(own)) for own in column.get_chunks()]
        return _Coded(np.concatenate(parts), points)
    # A NaN may be a word.
    if column.dtype == pl.Float64 and not column.is_nan().any():
        return _Coded(bins.assign_array(numbers_of(column)), points)
    return None


def _range(integers: pl.Series) -> tuple[Any, Any]:
    return integers.min(), integers.max()


def _counted_from(low: int, high: int, integers: pl.Series) -> Codes:
    """1 for `low`, and 0 for missing."""
    codes, at = np.empty(len(integers), np.min_scalar_type(high - low + 1)), 0
    for values, present in map(values_and_presence, integers.get_chunks()):
        own = codes[at : (at := at + len(values))]
        # The narrower type wraps round, in the values and in `low` alike.
        own[:] = values
        own -= codes.dtype.type((low - 1) % 2 ** (8 * codes.itemsize))
        if present is not None:
            own *= present
    return codes


def _bins_of(bins: Intervals, values: NDArray[np.float32], present: NDArray[np.bool_] | None) -> Codes:
    """Most of a history's features are zero or missing for most loans, and those need no comparing."""
    telling = values != 0 if present is None else (values != 0) & present
    if 4 * np.count_nonzero(telling) < len(values):
        codes, at = bins.assign_array(np.zeros(1, np.float32)).repeat(len(values)), np.flatnonzero(telling)
        codes[at] = bins.assign_array(values.take(at))
    else:
        codes = bins.assign_array(values)
    return codes if present is None else np.maximum(codes, ~present * codes.dtype.type(bins.missing))
