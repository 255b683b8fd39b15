"""A scorecard on a whole period's rows. Each column is read in the type that it has, which halves the time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.core.protocols import Floats
from engine.models.scorecard.table import Characteristic, PointsTable
from engine.stats.bins import CATEGORICAL, Groups, Intervals, level_codes, numbers_of

_AT_A_TIME = 2**15
_SMALL_INTEGERS = (pl.Int8, pl.Int16, pl.UInt8, pl.UInt16)


def quick_scores(
    table: PointsTable, features: pl.DataFrame, prepared: Callable[[pl.DataFrame], pl.DataFrame]
) -> Floats:
    """What `table.score(prepared(features))` gives, if `prepared` derives no column from others."""
    total, others = np.full(features.height, table.base_points), []
    for each in table.characteristics:
        if each.feature not in features or not (reading := _reading(each, features[each.feature])):
            others.append(each)
            continue
        values, points = reading
        for at in range(0, len(total), _AT_A_TIME):
            total[at : at + _AT_A_TIME] += points(values[at : at + _AT_A_TIME])
    if others:
        ready = prepared(features)
        for each in others:
            total += each.points.take(each.assign(ready))
    return table.scaling.rounded(total)


def _reading(each: Characteristic, column: pl.Series) -> tuple[NDArray[Any], Callable[[NDArray[Any]], Floats]] | None:
    """The column's values, and what turns some of them into points. None unless it is as training saw it."""
    bins, points = each.bins, each.points
    if isinstance(bins, Groups) and column.dtype == CATEGORICAL:
        codes = level_codes(column)
        return codes, points.take(bins.assign_array(np.arange(codes.max(initial=0) + 1, dtype=np.uint32))).take
    if not isinstance(bins, Intervals) or not (column.dtype.is_integer() or column.dtype in (pl.Float32, pl.Float64)):
        return None
    if column.dtype == pl.Float64 and np.isnan(column.drop_nulls().to_numpy()).any():
        return None  # It may hold words.
    if column.dtype in _SMALL_INTEGERS and not column.has_nulls() and len(column):
        values = column.to_numpy()
        lowest, highest = min(int(values.min()), 0), max(int(values.max()), 0)
        # A negative value counts from the table's end.
        every = np.concatenate([np.arange(highest + 1.0), np.arange(lowest, 0.0)])
        return values, points.take(bins.assign_array(every)).take
    values = column.to_numpy() if column.dtype == pl.Float32 else numbers_of(column)
    return values, lambda own: points.take(bins.assign_array(own))
