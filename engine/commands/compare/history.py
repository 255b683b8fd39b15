"""The one reading of the source: it stores the events for the contenders, and finds what became of each loan."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Any

import polars as pl

from connectors.events import Rejection
from connectors.tables import refuse_if_many_rejected
from engine.commands.compare.scratch import Scratch
from engine.commands.no_scores import NothingToScore
from engine.core.outcomes import EVENTS
from engine.core.settings.run import LoopSettings
from engine.loop.book.ledger import Ledger
from engine.loop.loop import Loop
from policies import Decision, Keep, Policy, View
from replay.clock import Replay

_BOOK = ("originated", "weight", "sampling_hash", *EVENTS)
_IDS_IN_A_PART = 500_000


@dataclass(frozen=True)
class History:
    """`scratch` holds a batch of events for each of `months`, and the loans' ids in `id_parts` frames."""

    scratch: Scratch
    months: tuple[date, ...]
    id_parts: int
    start: date
    as_of: date


@dataclass(frozen=True)
class Reading:
    history: History
    ledger: Ledger
    totals: dict[str, Any]
    rejected: list[Rejection]


@dataclass
class _Bookkeeper(Policy):
    """Builds nothing. It notes the first day on which mature loans alone would be enough to build on."""

    min_defaults: int
    ready: date | None = None

    def decide(self, view: View) -> Decision:
        if self.ready is None and sum(each.bads for each in view.vintages if each.mature) >= self.min_defaults:
            self.ready = view.day
        return Keep()


def read_once(replay: Replay, settings: LoopSettings, scratch: Scratch, progress: Callable[[float], None]) -> Reading:
    """With no `settings.start`, the start is the first day on which `settings.window` is mature."""
    keeper = _Bookkeeper(settings.min_defaults)
    loop = Loop(settings, keeper)
    months, rejected, ids, id_parts = list[date](), list[Rejection](), list[pl.DataFrame](), 0

    def collect(least: int) -> None:
        nonlocal id_parts
        entries = loop.journal.drain()
        rejected.extend(entries.rejected)
        ids.extend(each.loans.select("loan_id") for each in entries.loans)
        if sum(each.height for each in ids) >= least:
            scratch.put_frame(f"ids-{id_parts}", pl.concat(ids))
            ids.clear()
            id_parts += 1

    for month, events in replay.batches():
        progress((month - replay.first_day).days / max(1, (replay.as_of - replay.first_day).days))
        scratch.put_events(len(months), events)
        months.append(month)
        loop.advance(month)
        loop.accept(events)
        collect(_IDS_IN_A_PART)
    loop.finish(replay.as_of)
    collect(1)
    total = max(replay.rows, loop.journal.totals.received)
    refuse_if_many_rejected(len(rejected), total, rejected[-1000:], settings.max_rejected)

    start = settings.start or keeper.ready
    if start is None:
        raise NothingToScore("No model can be built.")
    for name in filter(loop.ledger.__contains__, _BOOK):
        scratch.save(name, loop.ledger[name])
    totals = {
        name: count for name, count in loop.totals().items() if name in ("read", "used", "duplicates", "rejected")
    }
    return Reading(History(scratch, tuple(months), id_parts, start, replay.as_of), loop.ledger, totals, rejected)
