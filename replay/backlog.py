"""Events that wait for their tick."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from typing import Any

import polars as pl

from connectors.events import Events, stacked
from replay.sorting import by_tick
from replay.ticks import Tick

NOTHING = Events()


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
    return events.filter(loans, outcomes), events.filter(~loans, ~outcomes)


class Backlog:
    def __init__(self, tick: Tick) -> None:
        self._tick: Tick = tick
        self._by_tick: dict[date, list[Events]] = defaultdict(list)

    def add(self, events: Events) -> None:
        """File the loans and outcomes under their ticks, each in the order given."""
        for rows in by_tick(self._tick, events.loans, events.features):
            for day, (loans, features) in rows.ticks():
                self._by_tick[day].append(Events(loans, features, NOTHING.outcomes))
        for rows in by_tick(self._tick, events.outcomes):
            for day, (outcomes,) in rows.ticks():
                self._by_tick[day].append(Events(NOTHING.loans, NOTHING.features, outcomes))

    def hold_from(self, day: date, events: Events) -> Events:
        """Add the events dated `day` or later, and return the others."""
        earlier, later = split(events, day)
        self.add(later)
        return earlier

    @property
    def earliest(self) -> date | None:
        return min(self._by_tick, default=None)

    def pop(self, day: date) -> Events:
        return joined(self._by_tick.pop(day, []))

    def batches(self) -> list[Events]:
        return [batch for day in sorted(self._by_tick) for batch in self._by_tick[day]]
