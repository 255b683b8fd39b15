"""Dates as ordinals: integers in which every month has 31 days.

A loan's age is then a subtraction, and its horizon the same number of ordinals whatever day it was originated:
an outcome falls on or before the day that a horizon of H months ends exactly when its age is at most 31 * H.
"""

from datetime import date, timedelta
from functools import lru_cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

MONTH = 31
NEVER = 2**30

Ordinals = NDArray[np.int32]


def ordinal(day: date) -> int:
    return ((day.year - 1970) * 12 + day.month - 1) * MONTH + day.day - 1


def first_immature(as_of: date, horizon: int) -> int:
    """Loans originated before this ordinal have had their whole horizon by the end of `as_of`."""
    return ordinal(as_of + timedelta(1)) - horizon * MONTH


def month_start(month: int) -> date:
    """The first day of month number `month`, which is an ordinal divided by `MONTH`."""
    return date(1970 + month // 12, month % 12 + 1, 1)


def ordinals(dates: pl.Series) -> Ordinals:
    """Dates as ordinals, with `NEVER` for null."""
    if dates.has_nulls():
        return np.where(dates.is_null(), np.int32(NEVER), ordinals(dates.fill_null(date(2000, 1, 1))))
    days = dates.cast(pl.Int32).to_numpy()
    if not len(days):
        return np.zeros(0, dtype=np.int32)
    first = days.min()
    return _ordinals_from(int(first), int(days.max())).take(days - first)


@lru_cache(maxsize=8)
def _ordinals_from(first_day: int, last_day: int) -> Ordinals:
    calendar = np.arange(first_day, last_day + 1).astype("datetime64[D]")
    months = calendar.astype("datetime64[M]")
    return months.astype(np.int32) * MONTH + (calendar - months).astype(np.int32)


def day_numbers(values: Ordinals) -> Ordinals:
    """Ordinals as days since 1970."""
    if not len(values):
        return values
    first = values.min()
    month, day = np.divmod(np.arange(first, values.max() + 1), MONTH)
    return (month.astype("datetime64[M]").astype("datetime64[D]").astype(np.int32) + day.astype(np.int32)).take(
        values - first
    )


def dates(values: Ordinals) -> pl.Series:
    """Ordinals as dates, with null for `NEVER`."""
    known = values != NEVER
    days = np.zeros(len(values), dtype=np.int32)
    days[known] = day_numbers(values[known])
    return pl.Series(days).cast(pl.Date).set(pl.Series(~known), None)
