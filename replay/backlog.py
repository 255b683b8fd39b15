"""Events that wait for their tick."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl

from connectors.events import Events, stacked
from replay.ticks import POLARS_UNIT, Tick

NOTHING = Events()
_EPOCH = date(1970, 1, 1)
_ROWS_GATHERED = 2**16


def joined(batches: Sequence[Events]) -> Events:
    """Several batches as one. A feature that a batch lacks is null there."""
    if len(batches) <= 1:
        return batches[0] if batches else NOTHING
    with_loans = [batch for batch in batches if batch.loans.height]
    features = [
        batch.features if batch.features.width else pl.DataFrame(height=batch.loans.height) for batch in with_loans
    ]
    return Events(
        stacked([batch.loans for batch in with_loans] or [NOTHING.loans]),
        stacked(features or [NOTHING.features]),
        stacked([batch.outcomes for batch in batches if batch.outcomes.height] or [NOTHING.outcomes]),
        [rejection for batch in batches for rejection in batch.rejected],
    )


def split(events: Events, day: date) -> tuple[Events, Events]:
    """The loans and outcomes dated before `day`, and the others."""
    latest: list[Any] = [frame["date"].max() for frame in (events.loans, events.outcomes) if frame.height]
    if all(each < day for each in latest):
        return events, NOTHING
    loans, outcomes = events.loans["date"] < day, events.outcomes["date"] < day

    def part(loans: pl.Series, outcomes: pl.Series) -> Events:
        features = events.features.filter(loans) if events.features.width else events.features
        return Events(events.loans.filter(loans), features, events.outcomes.filter(outcomes))

    return part(loans, outcomes), part(~loans, ~outcomes)


class Backlog:
    def __init__(self, tick: Tick) -> None:
        self._unit = POLARS_UNIT[tick]
        self._by_tick: dict[date, list[Events]] = defaultdict(list)

    def add(self, events: Events) -> None:
        """File the loans and outcomes under their ticks, each in the order given."""
        for day, (loans, features) in self._ticks(events.loans, events.features):
            self._by_tick[day].append(Events(loans, features, NOTHING.outcomes))
        for day, (outcomes,) in self._ticks(events.outcomes):
            self._by_tick[day].append(Events(NOTHING.loans, NOTHING.features, outcomes))

    def hold_from(self, day: date, events: Events) -> Events:
        """Add the events dated `day` or later, and return the others."""
        earlier, later = split(events, day)
        self.add(later)
        return earlier

    def _ticks(self, frame: pl.DataFrame, *beside: pl.DataFrame) -> Iterator[tuple[date, list[pl.DataFrame]]]:
        """For each tick, its first day and its rows of each frame."""
        if not frame.height:
            return
        days = frame["date"].cast(pl.Int32).to_numpy()
        first = int(days.min())
        calendar = pl.int_range(first, int(days.max()) + 1, dtype=pl.Int32, eager=True).cast(pl.Date)
        ticks, tick_of_day = np.unique(calendar.dt.truncate(self._unit).to_physical().to_numpy(), return_inverse=True)
        # NumPy sorts small integers by radix, several times faster than it would the dates.
        which = tick_of_day.astype(np.min_scalar_type(len(ticks))).take(days - first)
        in_order = (which[1:] >= which[:-1]).all()
        order = None if in_order else np.argsort(which, kind="stable").astype(np.uint32)
        counts = np.bincount(which, minlength=len(ticks))
        ends = np.cumsum(counts)
        starts, held = ends - counts, np.flatnonzero(counts)
        frames = [each if order is None else each.rechunk() for each in (frame, *beside)]
        # Ticks are gathered several at a time, but not all: the last would keep the memory of the rest.
        for group in np.split(held, np.flatnonzero(np.diff(starts[held] // _ROWS_GATHERED)) + 1):
            rows = slice(int(starts[group[0]]), int(ends[group[-1]]))
            gathered = [each[rows if order is None else order[rows]] if each.width else each for each in frames]
            for at in group.tolist():
                own = [each.slice(int(starts[at]) - rows.start, int(counts[at])) for each in gathered]
                yield _EPOCH + timedelta(int(ticks[at])), own

    @property
    def earliest(self) -> date | None:
        return min(self._by_tick, default=None)

    def pop(self, day: date) -> Events:
        return joined(self._by_tick.pop(day, []))

    def batches(self) -> list[Events]:
        return [batch for day in sorted(self._by_tick) for batch in self._by_tick[day]]
