"""Rows that were read before their month came. Beyond a few million, they wait on disk."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from connectors.files import writing
from replay.sorting import by_tick
from replay.tapes.rows import Rows, joined

_MOST_IN_MEMORY = 4_000_000


def by_month(rows: Rows) -> Iterator[tuple[date, Rows]]:
    """Each month's first day and its rows."""
    if not len(rows):
        return
    first, last = (day.replace(day=1) for day in rows.facts.select(a=pl.min("date"), b=pl.max("date")).row(0))
    if first == last:
        yield first, replace(rows, rejected=())
        return
    for group in by_tick("month", rows.facts, rows.features):
        for month, (facts, features) in group.ticks():
            yield month, Rows(facts, features)


class WaitingRows:
    def __init__(self) -> None:
        self._held: dict[date, list[Rows]] = defaultdict(list)
        self._stored: dict[date, list[Path]] = defaultdict(list)
        self._scratch: TemporaryDirectory[str] | None = None
        self._files = 0

    @property
    def earliest(self) -> date | None:
        return min((*self._held, *self._stored), default=None)

    def add(self, month: date, rows: Rows) -> None:
        self._held[month].append(rows)

    def make_room(self, now: date) -> None:
        """Write the months after `now` to disk, if they take too much memory."""
        later = [month for month in self._held if month > now]
        if sum(len(rows) for month in later for rows in self._held[month]) <= _MOST_IN_MEMORY:
            return
        self._scratch = self._scratch or TemporaryDirectory(prefix="vintage-engine-tape-")
        for month in later:
            rows = joined(self._held.pop(month))
            if rows.rejected:
                self._held[month].append(Rows(rejected=rows.rejected))
            self._files += 1
            path = Path(self._scratch.name, f"{self._files}.arrow")
            with writing(path):
                rows.nested().write_ipc(path, compression="lz4")
            self._stored[month].append(path)

    def pop(self, month: date) -> Rows:
        batches = []
        for path in self._stored.pop(month, []):
            batches.append(Rows.from_nested(pl.read_ipc(path.read_bytes())))
            path.unlink()
        return joined([*batches, *self._held.pop(month, [])])
