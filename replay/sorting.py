"""Putting events in the order of their ticks."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from replay.ticks import POLARS_UNIT, Tick

_ROWS_GATHERED = 2**18


@dataclass(frozen=True)
class SortedRows:
    """Frames, row for row, that hold `counts` rows of each tick in turn. `days` are the ticks' first days."""

    frames: list[pl.DataFrame]
    days: list[date]
    counts: list[int]

    def cut(self, day: date) -> tuple[SortedRows, SortedRows]:
        """The ticks before `day`, and the others."""
        at = bisect_left(self.days, day)
        rows = sum(self.counts[:at])
        return (
            SortedRows([each.slice(0, rows) for each in self.frames], self.days[:at], self.counts[:at]),
            SortedRows([each.slice(rows) for each in self.frames], self.days[at:], self.counts[at:]),
        )

    def ticks(self) -> Iterator[tuple[date, list[pl.DataFrame]]]:
        first = 0
        for day, count in zip(self.days, self.counts, strict=True):
            yield day, [each.slice(first, count) for each in self.frames]
            first += count


def by_tick(tick: Tick, frame: pl.DataFrame, *beside: pl.DataFrame) -> Iterator[SortedRows]:
    """The rows of `frame` and of those beside it, each tick's in the order given.

    Several ticks are gathered at a time, but not all: the last would keep the memory of the rest.
    """
    if not frame.height:
        return
    days = frame["date"].cast(pl.Int32).to_numpy()
    first = int(days.min())
    calendar = pl.int_range(first, int(days.max()) + 1, dtype=pl.Int32, eager=True).cast(pl.Date)
    ticks, tick_of_day = np.unique(calendar.dt.truncate(POLARS_UNIT[tick]).to_numpy(), return_inverse=True)
    # NumPy sorts small integers by radix, several times faster than it would the dates.
    which = tick_of_day.astype(np.min_scalar_type(len(ticks))).take(days - first)
    order = None if (which[1:] >= which[:-1]).all() else np.argsort(which, kind="stable").astype(np.uint32)
    starts = (which if order is None else which.take(order)).searchsorted(np.arange(len(ticks), dtype=which.dtype))
    counts = np.diff(starts, append=len(which))
    held = np.flatnonzero(counts)
    frames = [each if each.width else pl.DataFrame(height=frame.height) for each in (frame, *beside)]
    frames = frames if order is None else [each.rechunk() for each in frames]
    # The first group is a quarter of the size, so that the loop can begin sooner.
    groups = (starts[held] + _ROWS_GATHERED * 3 // 4) // _ROWS_GATHERED
    for group in np.split(held, np.flatnonzero(np.diff(groups)) + 1):
        start, size = int(starts[group[0]]), int(counts[group].sum())
        gathered = [
            each.slice(start, size) if order is None or not each.width else each[order[start : start + size]]
            for each in frames
        ]
        yield SortedRows(gathered, ticks[group].tolist(), counts[group].tolist())
