"""Some of a tape's loans, with all that is remembered of them. It never needs to see another shard's."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.events import Events
from engine.core.protocols import Floats
from engine.loop.behaviour.history import History
from engine.loop.behaviour.rolls import RollCounts, Rolls
from engine.loop.behaviour.rows import OpenRows
from engine.loop.behaviour.sample import KINDS, RowSample
from engine.loop.tape.book import Rules, TapeBook
from engine.loop.tape.period import Calendar, Counts, Period
from replay.tapes.rows import Rows

#: The frames of a shard's state that every tape has. The others are those of behavioural scores.
OF_EVERY_TAPE = ("loans", "rolls")


@dataclass(frozen=True)
class Closed:
    """A period without its features, and its sums, which add across shards."""

    period: Period
    calendar: Calendar
    counts: Counts
    rolls: RollCounts
    #: By kind, the rows that the behavioural model's sample may draw.
    candidates: NDArray[np.intp]


class Shard:
    """It numbers its own loans from 0. With a `sample`, it keeps their histories too."""

    def __init__(self, rules: Rules, sample: RowSample | None) -> None:
        self._book, self._rolls = TapeBook(rules), Rolls()
        self._history, self._sample = History(), sample
        #: The last period that had rows, with the derived features.
        self._latest: Period | None = None

    def close(self, calendar: Calendar, month: date, rows: Rows, as_of: date, last_day: date | None) -> Closed:
        """`calendar` and `last_day` are those of the whole tape."""
        book = self._book
        book.calendar, book.counts = calendar, Counts()
        period = book.close(month, rows, as_of, last_day)
        rolls, candidates = RollCounts.none(), np.zeros(KINDS, np.intp)
        if book.calendar != calendar:
            rolls = self._rolls.count(period, book.loans)
            if self._sample:
                self._latest = replace(period, features=self._history.features(period, book.loans))
                candidates = self._sample.candidates(self._latest, book)
        return Closed(replace(period, features=pl.DataFrame()), book.calendar, book.counts, rolls, candidates)

    def draw(self, chances: Floats) -> Events:
        assert self._sample and self._latest
        return self._sample.draw(self._latest, self._book, chances)

    def open_rows(self) -> OpenRows:
        assert self._latest
        return OpenRows(self._latest.snapshots["loan", "loan_id", "date", "state"], self._latest.features)

    def frames(self) -> dict[str, pl.DataFrame]:
        """Its state. A frame has a row for each loan in turn, or else a column `loan`."""
        frames = {"loans": self._book.loans.to_frame(), "rolls": self._rolls.to_frame()}
        return frames | self._history.frames() | self._sample.frames() if self._sample else frames

    def restore(self, frames: Mapping[str, pl.DataFrame]) -> None:
        self._book.loans.restore(frames["loans"])
        self._rolls.restore(frames["rolls"])
        if self._sample and frames.keys() - OF_EVERY_TAPE:
            self._history.restore(frames)
            self._sample.restore(frames)
