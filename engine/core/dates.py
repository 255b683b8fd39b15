"""Dates as ordinals: integers in which every month has 31 days.

A horizon is then the same number of ordinals whatever day a loan was originated: an outcome falls on or before the day
that a horizon of H months ends exactly when its age is at most 31 * H.
"""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, lru_cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

MONTH = 31
NEVER = 2**30
# Month ends are known from 1900 to 2299.
_FIRST_MONTH, _END_MONTH = -70 * 12, 330 * 12

Ordinals = NDArray[np.int32]


def ordinal(day: date) -> int:
    return ((day.year - 1970) * 12 + day.month - 1) * MONTH + day.day - 1


@dataclass(frozen=True)
class Horizon:
    """Some months from origination. With `month_ends`, a month from 30 April ends on 31 May."""

    months: int
    month_ends: bool = True

    @property
    def span(self) -> int:
        return self.months * MONTH

    def age(self, originated: Ordinals, when: Ordinals) -> Ordinals:
        """For a loan made on a month's last day, every month's last day counts as the 31st."""
        age = when - originated
        if self.month_ends:
            at = np.flatnonzero(_days_short(originated) >= 0)
            age[at] += np.maximum(_days_short(when[at]), 0) - _days_short(originated[at])
        return age

    def seen(self, originated: Ordinals, now: int) -> Ordinals:
        """The greatest age that loans had reached before the ordinal `now`."""
        if not self.month_ends:
            return now - 1 - originated
        short, last = _days_short(originated), max(int(_days_short(np.asarray(now - 1))), 0)
        return now - 1 - originated + (last - short) * (short >= 0)

    def first_immature(self, as_of: date) -> int:
        """Loans originated before this ordinal have had their whole horizon by the end of `as_of`."""
        first = ordinal(as_of + timedelta(1)) - self.span
        return min(first, ordinal(month_start(first // MONTH + 1) - timedelta(1))) if self.month_ends else first


def _days_short(values: Ordinals) -> NDArray[np.int8]:
    """For a month's last day, how many days the month is short of 31; -1 for any other day."""
    return _month_ends().take(values - _FIRST_MONTH * MONTH, mode="clip")


@cache
def _month_ends() -> NDArray[np.int8]:
    starts = np.arange(_FIRST_MONTH, _END_MONTH + 1).astype("datetime64[M]").astype("datetime64[D]")
    lengths = np.diff(starts).astype(np.intp)
    short = np.full(len(lengths) * MONTH + 1, -1, dtype=np.int8)
    short[np.arange(len(lengths)) * MONTH + lengths - 1] = MONTH - lengths
    return short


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
