"""A whole tape, put together from its shards. Nothing that it returns or stores shows how many there are."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import reduce
from operator import add

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.cluster import Held, Workers
from connectors.events import Events, origination_dates, stacked
from engine.core.protocols import Floats
from engine.loop.behaviour.rows import OpenRows
from engine.loop.book.columns import Column
from engine.loop.sharding.shard import Closed, Shard
from engine.loop.tape.loans import TapeLoans
from engine.loop.tape.period import Calendar
from engine.models.version import Version
from replay.backlog import joined
from replay.tapes.rows import Rows


class ShardedTape:
    """Each loan lies in the shard that its id gives. `stored` is what `frames` once gave, or nothing."""

    def __init__(
        self, new_shard: Callable[[], Shard], stored: Mapping[str, pl.DataFrame], workers: Workers | None
    ) -> None:
        shards = [new_shard() for _ in range(workers.threads if workers else 1)]
        #: For each shard, the number that each of its loans has in the whole tape.
        self._numbers = [Column(np.int32) for _ in shards]
        if stored:
            place = self._places(stored["loans"]["loan_id"])
            for at, (shard, numbers) in enumerate(zip(shards, self._numbers, strict=True)):
                own = place == at
                numbers.extend(int(own.sum()), np.flatnonzero(own))
                shard.restore({name: _part_of(frame, own) for name, frame in stored.items()})
        self._shards = workers.hold(shards) if workers else Held(shards)

    def close(self, calendar: Calendar, month: date, rows: Rows, as_of: date) -> Closed:
        """Take all the rows that became known in a month."""
        last_day = rows.last_day
        parts = self._shards.change(Shard.close, [(calendar, month, own, as_of, last_day) for own in self._split(rows)])
        if len(parts) == 1:
            return parts[0]
        periods = [each.period for each in parts]
        events, order = _in_order([each.events for each in periods])
        self._number(order, [each.events.loans.height for each in periods])
        snapshots = self._renumbered([each.snapshots for each in periods])
        absent = self._renumbered([each.absent for each in periods])
        return Closed(
            replace(periods[0], events=events, snapshots=snapshots, absent=absent),
            parts[0].calendar,
            reduce(add, (each.counts for each in parts)),
            reduce(add, (each.rolls for each in parts)),
            reduce(add, (each.candidates for each in parts)),
        )

    def draw(self, chances: Floats) -> Events:
        """The last period's part of the behavioural model's sample."""
        parts = self._shards.change(Shard.draw, [(chances,)] * len(self._numbers))
        return parts[0] if len(parts) == 1 else _in_order(parts)[0]

    def scorer(self) -> Callable[[Version | None], pl.DataFrame]:
        """What scores the last period's rows. Another thread may call it while the tape goes on."""
        rows = self._shards.derived(Shard.open_rows)
        return lambda champion: stacked(rows.derived(OpenRows.scores, champion).values())

    def latest_rows(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The last period's rows, and their features."""
        parts = self._shards.derived(Shard.open_rows).values()
        return self._renumbered([each.rows for each in parts]), stacked([each.features for each in parts])

    def frames(self) -> dict[str, pl.DataFrame]:
        """Its state."""
        parts = self._shards.derived(Shard.frames).values()
        if len(parts) == 1:
            return parts[0]
        frames = {name: self._whole([each[name] for each in parts]) for name in parts[0]}
        return frames | {"loans": TapeLoans.filled(frames["loans"])}

    def _places(self, ids: pl.Series) -> NDArray[np.uint64]:
        return (ids.hash() % len(self._numbers)).to_numpy()

    def _split(self, rows: Rows) -> list[Rows]:
        if len(self._numbers) == 1:
            return [rows]
        place = self._places(rows.facts["loan_id"])
        first, *others = (rows[place == at] for at in range(len(self._numbers)))
        return [replace(first, rejected=rows.rejected), *others]

    def _number(self, order: NDArray[np.integer], sizes: Sequence[int]) -> None:
        """Number a period's new loans, of which each shard has so many, in this order."""
        new = sum(len(each.values) for each in self._numbers) + order.argsort()
        for numbers, own in zip(self._numbers, np.split(new, np.cumsum(sizes)[:-1]), strict=True):
            numbers.extend(len(own), own)

    def _renumbered(self, frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
        if len(frames) == 1:
            return frames[0]
        pairs = zip(frames, self._numbers, strict=True)
        return stacked([own.with_columns(loan=numbers.values.take(own["loan"].to_numpy())) for own, numbers in pairs])

    def _whole(self, frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
        if "loan" in frames[0]:
            return self._renumbered(frames)
        numbers = [each.values[: own.height] for own, each in zip(frames, self._numbers, strict=True)]
        return stacked(frames)[np.concatenate(numbers).argsort()]


def _in_order(parts: Sequence[Events]) -> tuple[Events, NDArray[np.integer]]:
    """The shards' events as one shard would give them, and the order that their loans were put in."""
    events = joined(parts)
    loans, order = events.loans, events.loans.select(pl.arg_sort_by("date", "loan_id")).to_series()
    if "originated" in loans:
        loans = loans.with_columns(origination_dates(loans))
    features = events.features[order] if events.features.width else events.features
    rejected = sorted(events.rejected, key=lambda row: (row.source, row.position))
    return Events(loans[order], features, events.outcomes.sort("date", "loan_id", "type"), rejected), order.to_numpy()


def _part_of(frame: pl.DataFrame, own: NDArray[np.bool_]) -> pl.DataFrame:
    """A frame of the state, for the loans that are a shard's `own`."""
    if "loan" not in frame:
        return frame.filter(own[: frame.height])
    frame = frame.filter(own.take(frame["loan"].to_numpy()))
    return frame.with_columns(loan=(own.cumsum(dtype=np.int32) - 1).take(frame["loan"].to_numpy()))
