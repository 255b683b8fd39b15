"""A tape in the run folder: the cleaned rows of each month, and the state from which the next month goes on."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import asdict, dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from connectors.cluster import Workers
from connectors.events import Events
from engine.core.settings.run import RunSettings
from engine.loop.behaviour.by_loan import month_number
from engine.loop.behaviour.rolls import ENDED, RollCounts
from engine.loop.behaviour.sample import RowSample, chances_of
from engine.loop.detectors.alarms import Finding
from engine.loop.detectors.arrears import ArrearsWatch
from engine.loop.sharding.shard import OF_EVERY_TAPE, Shard
from engine.loop.sharding.tape import ShardedTape
from engine.loop.tape.book import Rules
from engine.loop.tape.period import Calendar, Counts, Period
from engine.models.version import Version
from engine.store.folder import damage_named, read_manifest
from engine.store.months import MonthFiles, month_file, scan_months
from engine.store.parquet import read_frame
from engine.store.transaction import CHECKPOINT, Transaction
from replay.tapes.rows import Rows

_HISTORY = "tape"


def _state_file(name: str) -> str:
    return f"{CHECKPOINT}/{'tape' if name in OF_EVERY_TAPE else 'behaviour'}/{name}.parquet"


@dataclass(frozen=True)
class Step:
    """What a month's rows come to. It rests on no model, so it may be worked out ahead of the loop."""

    period: Period
    known_to: date | None
    has_rows: bool
    #: The rest are None unless it is a new period, and so for a month whose rows are all restated or rejected.
    arrears_alarm: Finding | None = None
    #: For behavioural scores: the period's part of the sample, and what makes its scores from a model.
    drawn: Events | None = None
    score: Callable[[Version | None], pl.DataFrame] | None = None


class TapeRecord:
    """A session's tape. It goes on from the `stored` manifest; with `histories`, from the loans' stored ones too."""

    def __init__(
        self,
        settings: RunSettings,
        stored: dict[str, Any],
        histories: bool,
        writer: Executor,
        workers: Workers | None,
    ) -> None:
        assert settings.out is not None
        self._settings, self._files = settings, MonthFiles(settings.out, _HISTORY, writer)
        self.calendar, self.counts, self._changed = Calendar(), Counts(), False
        #: By month, the loans that moved from each state to each.
        self._moves: dict[str, list[list[int]]] = {}
        self._cures, self._watch = RollCounts.none().cures, ArrearsWatch()

        def new_shard() -> Shard:
            sample = RowSample(settings.horizon, settings.seed) if settings.behavioural else None
            return Shard(Rules.of(settings), sample)

        frames = {}
        if "tape" in stored:
            self._restore(stored["tape"], stored["rolls"])
            names = new_shard().frames() if histories else OF_EVERY_TAPE
            frames = {name: read_frame(settings.out / _state_file(name)) for name in names}
        self.shards = ShardedTape(new_shard, frames, workers)

    def _restore(self, tape: dict[str, Any], rolls: dict[str, Any]) -> None:
        days = (tape[key] and date.fromisoformat(tape[key]) for key in ("known_to", "open_from"))
        self.calendar = Calendar(tuple(map(date.fromisoformat, tape["months"])), *days)
        self.counts, self._watch = Counts(**tape["counts"]), ArrearsWatch(rolls["watch"])
        self._moves, self._cures = dict(rolls["moves"]), np.array(rolls["cures"])

    def close(self, month: date, rows: Rows, as_of: date) -> Step:
        """Take all the rows that became known in a month."""
        closed, settings = self.shards.close(self.calendar, month, rows, as_of), self._settings
        period, is_new, self.calendar = closed.period, closed.calendar != self.calendar, closed.calendar
        self.counts = replace(self.counts + closed.counts, missing_months=self.calendar.missing_months)
        step = Step(period, self.calendar.known_to, len(rows) > 0)
        if not is_new:
            return step
        self._files.add(month, lambda: pl.concat([period.snapshots, period.absent]))
        self._moves[f"{month:%Y-%m}"] = closed.rolls.moves.sum(axis=0)[:ENDED].tolist()
        self._cures, self._changed = self._cures + closed.rolls.cures, True
        if period.snapshots["arrears"].count():
            alarm = self._watch.update(month_number(month), closed.rolls.fallen, settings.false_alarm_rate)
            step = replace(step, arrears_alarm=alarm)
        if settings.behavioural:
            chances = chances_of(closed.candidates, self.calendar, self.counts, settings.horizon)
            step = replace(step, drawn=self.shards.draw(chances), score=self.shards.scorer())
        return step

    def stage(self, transaction: Transaction) -> Future[None]:
        frames, self._changed = self.shards.frames() if self._changed else {}, False
        return self._files.stage(transaction, {_state_file(name): frame for name, frame in frames.items()})

    def manifest(self) -> dict[str, Any]:
        """What run.json says of the tape; nothing if there is none."""
        if not self.calendar.months:
            return {}
        rolls = {"moves": self._moves, "cures": self._cures.tolist(), "watch": self._watch.state()}
        return {"tape": asdict(self.calendar) | {"counts": asdict(self.counts)}, "rolls": rolls}


def tape_loans(folder: Path) -> pl.DataFrame:
    """The columns of `TapeLoans`, as of the last checkpoint."""
    return read_frame(folder / _state_file("loans"), ["originated", "entered", "seen", "defaulted", "state"])


class TapeHistory:
    """A run's cleaned tape. Its rows are `Period.snapshots` and `Period.absent`, month by month."""

    def __init__(self, folder: Path, stored: dict[str, Any]) -> None:
        self._folder = folder
        self.months = [date.fromisoformat(month) for month in stored["months"]]
        self.counts: dict[str, int] = stored["counts"]

    @classmethod
    def of(cls, folder: str | Path) -> TapeHistory | None:
        """None if the run had no tape."""
        manifest = read_manifest(Path(folder))
        with damage_named(Path(folder)):
            return cls(Path(folder), manifest["tape"]) if "tape" in manifest else None

    def scan(self, until: date = date.max) -> pl.LazyFrame:
        """The rows that were known by the end of `until`, month by month."""
        months = [month for month in self.months if month <= until] or self.months[:1]
        paths = [self._folder / month_file(_HISTORY, month) for month in months]
        return scan_months(paths).filter(pl.col("date") <= until)
