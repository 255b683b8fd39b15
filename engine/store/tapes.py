"""A tape in the run folder: the cleaned rows of each month, and the state from which the next month goes on."""

from __future__ import annotations

from concurrent.futures import Executor, Future
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from connectors.errors import InputError
from connectors.files import atomic, writing
from engine.loop.behaviour.by_loan import month_number
from engine.loop.behaviour.rolls import Rolls
from engine.loop.detectors.alarms import Finding
from engine.loop.detectors.arrears import ArrearsWatch
from engine.loop.tape.book import Rules, TapeBook
from engine.loop.tape.period import Period
from engine.store.folder import damage_named, read_manifest
from engine.store.parquet import read_frame
from engine.store.transaction import CHECKPOINT, Transaction
from replay.tapes.rows import Rows

_LOANS, _UNCOMMITTED = f"{CHECKPOINT}/tape/loans.parquet", f"{CHECKPOINT}/tape/uncommitted"
_ROLLS = f"{CHECKPOINT}/tape/rolls.parquet"


def _history_file(month: date) -> str:
    return f"tape/{month:%Y-%m}.parquet"


def _write(path: Path, frame: pl.DataFrame) -> None:
    with atomic(path) as scratch:
        frame.write_parquet(scratch, compression="lz4", statistics=False)


class TapeRecord:
    """A session's tape. The `writer` writes each month as it closes, and it shows at the next checkpoint."""

    def __init__(self, folder: Path, rules: Rules, writer: Executor) -> None:
        self.book, self._folder, self._writer = TapeBook(rules), folder, writer
        self._rolls, self._watch = Rolls(), ArrearsWatch()
        self._uncommitted: list[date] = []
        self._writing: Future[None] | None = None

    def close(self, month: date, rows: Rows, as_of: date) -> Period:
        before = len(self.book.months)
        period = self.book.close(month, rows, as_of)
        if len(self.book.months) > before:
            self._settle()
            history = pl.concat([period.snapshots, period.absent])
            self._writing = self._writer.submit(_write, self._folder / _UNCOMMITTED / _history_file(month), history)
            self._uncommitted.append(month)
        return period

    def count_rolls(self, period: Period, false_alarm_rate: float) -> Finding | None:
        """Count the moves of the period just closed, and say if early arrears have risen."""
        fallen = self._rolls.count(period, self.book.loans)
        if not period.snapshots["arrears"].count():
            return None
        return self._watch.update(month_number(period.month), fallen, false_alarm_rate)

    def _settle(self) -> None:
        if self._writing:
            self._writing.result()

    def stage(self, transaction: Transaction) -> Future[None]:
        """Have the writer stage what is new. Its result must be taken before the transaction is committed."""
        self._settle()
        months, self._uncommitted = self._uncommitted, []
        frames = {_LOANS: self.book.loans.to_frame(), _ROLLS: self._rolls.to_frame()} if months else {}

        def write() -> None:
            for name in map(_history_file, months):
                with writing(self._folder / name):
                    transaction.path(name).parent.mkdir(parents=True, exist_ok=True)
                    (self._folder / _UNCOMMITTED / name).replace(transaction.path(name))
            for name, frame in frames.items():
                _write(transaction.path(name), frame)

        return self._writer.submit(write)

    def manifest(self) -> dict[str, Any]:
        """What run.json says of the tape; nothing if there is none."""
        rolls = self._rolls.state() | {"watch": self._watch.state()}
        return {"tape": self.book.state(), "rolls": rolls} if self.book.months else {}

    def restore(self, manifest: dict[str, Any]) -> None:
        if "tape" in manifest:
            self.book.restore(manifest["tape"], read_frame(self._folder / _LOANS))
        if "rolls" in manifest:
            self._rolls.restore(manifest["rolls"], read_frame(self._folder / _ROLLS))
            self._watch = ArrearsWatch(manifest["rolls"]["watch"])


def tape_loans(folder: Path) -> pl.DataFrame:
    """The columns of `TapeLoans`, as of the last checkpoint."""
    return read_frame(folder / _LOANS, ["originated", "entered", "seen", "defaulted", "state"])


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

    def month(self, month: date, columns: list[str] | None = None) -> pl.DataFrame:
        return read_frame(self._folder / _history_file(month), columns)

    def scan(self, until: date = date.max) -> pl.LazyFrame:
        """The rows that were known by the end of `until`, month by month."""
        paths = [self._folder / _history_file(month) for month in self.months]
        for path in (path for path in paths if not path.is_file()):
            raise InputError(f"{path} is missing. Restore it from a copy, or run again into a new folder.")
        known = [path for path, month in zip(paths, self.months, strict=True) if month <= until] or paths[:1]
        return pl.scan_parquet(known, glob=False, hive_partitioning=False).filter(pl.col("date") <= until)
