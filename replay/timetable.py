"""The events of a replay that are read and not yet told, handed out several months at a time."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from connectors.events import Events, Rejection, stacked
from connectors.tables.stacking import with_one_type
from replay.backlog import NOTHING
from replay.sorting import SortedRows, by_tick
from replay.ticks import next_tick


@dataclass(frozen=True)
class Span:
    """The events of several months in turn, and for each month its rows of loans and of outcomes."""

    events: Events
    months: list[tuple[date, slice, slice]]

    def batches(self) -> Iterator[tuple[date, Events]]:
        """The first month brings the rejected rows."""
        for at, (month, loans, outcomes) in enumerate(self.months):
            yield month, self.events.part(loans, outcomes, () if at else self.events.rejected)


class _Queue:
    """One file's loans, or its outcomes."""

    def __init__(self, frame: pl.DataFrame, *beside: pl.DataFrame) -> None:
        self._coming, self._ready = by_tick("month", frame, *beside), deque[SortedRows]()
        self.head = next(self._coming, None)

    def gather_all(self) -> None:
        """Let go of the file's frames, so that memory is freed as its months pass."""
        self._ready.extend(self._coming)

    def take(self, end: date) -> SortedRows:
        assert self.head is not None
        taken, self.head = self.head.cut(end)
        if not self.head.days:
            self.head = self._ready.popleft() if self._ready else next(self._coming, None)
        return taken


class Timetable:
    def __init__(self) -> None:
        self._loans: list[_Queue] = []
        self._outcomes: list[_Queue] = []

    def add(self, events: Events) -> None:
        for queue in (*self._loans, *self._outcomes):
            queue.gather_all()
        self._loans = [*_due(self._loans, date.max), _Queue(events.loans, events.features)]
        self._outcomes = [*_due(self._outcomes, date.max), _Queue(events.outcomes)]

    @property
    def earliest(self) -> date | None:
        return min((queue.head.days[0] for queue in (*self._loans, *self._outcomes) if queue.head), default=None)

    def pop(self, first: date, end: date, rejected: Sequence[Rejection]) -> Span:
        """The month `first`, and as many of the later ones before `end` as are gathered already."""
        heads = [queue.head for queue in (*self._loans, *self._outcomes) if queue.head]
        end = min([end, *(next_tick(head.days[-1], "month") for head in heads)])
        layouts = [queue.head.frames[1].schema for queue in _due(self._loans, end) if queue.head]
        if unlike := any(layout != layouts[0] for layout in layouts):
            # A later month's columns must not change the types of an earlier one's.
            end = next_tick(first, "month")
        loans, outcomes = ([queue.take(end) for queue in _due(own, end)] for own in (self._loans, self._outcomes))
        loans = _alike(loans) if unlike else loans
        days = sorted({*([first] if rejected else []), *(day for each in (*loans, *outcomes) for day in each.days)})
        (own, features), loan_rows = _merged(loans, days, [NOTHING.loans, NOTHING.features])
        (ended,), outcome_rows = _merged(outcomes, days, [NOTHING.outcomes])
        return Span(Events(own, features, ended, rejected), list(zip(days, loan_rows, outcome_rows, strict=True)))


def _due(queues: list[_Queue], end: date) -> list[_Queue]:
    return [queue for queue in queues if queue.head and queue.head.days[0] < end]


def _alike(files: list[SortedRows]) -> list[SortedRows]:
    features = with_one_type([each.frames[1] for each in files], [each.frames[0]["source"][0] for each in files])
    return [replace(each, frames=[each.frames[0], own]) for each, own in zip(files, features, strict=True)]


def _merged(
    files: list[SortedRows], days: list[date], empty: list[pl.DataFrame]
) -> tuple[list[pl.DataFrame], list[slice]]:
    """Several files' rows by month and then by file, and the rows of each of `days`."""
    if not files:
        return empty, [slice(0, 0)] * len(days)
    place = {day: at for at, day in enumerate(days)}
    months = np.array([place[day] for each in files for day in each.days], dtype=np.min_scalar_type(len(days)))
    counts = [count for each in files for count in each.counts]
    frames = [stacked(own) for own in zip(*(each.frames for each in files), strict=True)]
    if (months[1:] < months[:-1]).any():
        order = np.argsort(months.repeat(counts), kind="stable").astype(np.uint32)
        frames = [each.rechunk()[order] if each.width else each for each in frames]
    ends = np.bincount(months, counts, len(days)).cumsum().astype(int).tolist()
    return frames, list(map(slice, [0, *ends], ends))
