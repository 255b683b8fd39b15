"""A table with a file for each month, written while the loop goes on."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from datetime import date
from pathlib import Path

import polars as pl

from connectors.errors import InputError
from connectors.files import writing
from engine.store.parquet import write_quickly
from engine.store.transaction import CHECKPOINT, Transaction


def month_file(table: str, month: date) -> str:
    return f"{table}/{month:%Y-%m}.parquet"


def scan_months(paths: list[Path]) -> pl.LazyFrame:
    for path in paths:
        if not path.is_file():
            raise InputError(f"{path} is missing. Restore it from a copy, or run again into a new folder.")
    return pl.scan_parquet(paths, glob=False, hive_partitioning=False)


class MonthFiles:
    """The `writer` writes each month as it comes, and it shows in the folder at the next checkpoint."""

    def __init__(self, folder: Path, table: str, writer: Executor) -> None:
        self._folder, self._table, self._writer = folder, table, writer
        self._waiting = folder / CHECKPOINT / table / "uncommitted"
        self._uncommitted: list[str] = []
        self._writing: Future[None] | None = None

    def add(self, month: date, rows: Callable[[], pl.DataFrame]) -> None:
        """The writer calls `rows`. It is never more than a month behind."""
        self._settle()
        self._uncommitted.append(name := month_file(self._table, month))
        self._writing = self._writer.submit(lambda: write_quickly(self._waiting / name, rows()))

    def _settle(self) -> None:
        if self._writing:
            self._writing.result()

    def stage(self, transaction: Transaction, others: dict[str, pl.DataFrame]) -> Future[None]:
        """Have the writer stage the new months and these other files. Take its result before committing."""
        self._settle()
        names, self._uncommitted = self._uncommitted, []

        def write() -> None:
            for name in names:
                with writing(self._folder / name):
                    transaction.path(name).parent.mkdir(parents=True, exist_ok=True)
                    (self._waiting / name).replace(transaction.path(name))
            for name, frame in others.items():
                write_quickly(transaction.path(name), frame)

        return self._writer.submit(write)
