"""The rows of a history that may settle a feature's type: those known before any model could use the feature."""

from __future__ import annotations

from datetime import date
from functools import cached_property

import polars as pl

from connectors.tables.options import Timeline

# An earlier date is a slip, and its row is rejected.
_EARLIEST = date(1950, 1, 1)


class FirstRows:
    """`days` dates each row. With none, the table is no history, and every row counts."""

    def __init__(self, days: pl.Series | None, timeline: Timeline | None) -> None:
        self._given = days if timeline and days is not None and days.dtype == pl.Date else None
        self._timeline = timeline

    @cached_property
    def _days(self) -> pl.Series | None:
        """Worked out only for a column that needs it, which one with a type of its own does not."""
        if self._given is None:
            return None
        days = self._given.set((self._given < _EARLIEST).fill_null(False), None)
        return days if days.count() else None

    @cached_property
    def _first(self) -> pl.Series:
        assert self._days is not None and self._timeline
        end = _months_on(self._days, self._timeline.months)
        return (self._days < min(end, self._timeline.end or end)).fill_null(False)

    def of(self, column: pl.Series, filled: pl.Series | None = None) -> pl.Series:
        """A column's first cells. If none of them is `filled`, those of the first month in which one is."""
        if self._days is None:
            return column
        filled = column.is_not_null() if filled is None else filled
        if (self._first & filled).any():
            return column.filter(self._first)
        days = self._days.filter(filled)
        return column.filter(self._days < _months_on(days, 1)) if days.count() else column

    def earliest(self, chosen: pl.Series) -> int:
        """Of the chosen rows, the first by date."""
        rows = chosen.arg_true()
        return rows[0 if self._days is None else self._days.gather(rows).arg_min() or 0]


def _months_on(days: pl.Series, months: int) -> date:
    return days.bottom_k(1).dt.month_start().dt.offset_by(f"{months}mo").item()
