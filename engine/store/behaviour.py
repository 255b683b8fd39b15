"""Behavioural scores in the run folder: a file for each month, and the state from which the next month goes on.

The behavioural loop has a run folder of its own inside the run's, so whatever reads a run reads that too.
"""

from __future__ import annotations

import shutil
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from connectors.cluster import Workers
from connectors.errors import InputError
from connectors.files import atomic, writing
from connectors.tables import match_columns
from engine.loop.behaviour.rows import SCHEMA, Behaviour, OpenRows
from engine.loop.book.ledger import Ledger
from engine.loop.tape.book import TapeBook
from engine.loop.tape.period import Period
from engine.store.folder import read_manifest
from engine.store.parquet import read_frame
from engine.store.parts import Parts, with_features
from engine.store.transaction import CHECKPOINT, Transaction

SCORES, MODEL = "behaviour", "behavioural-model"
_STATE, _UNCOMMITTED = f"{CHECKPOINT}/behaviour", f"{CHECKPOINT}/behaviour/uncommitted"
_LATEST = f"{_STATE}/latest.parquet"
_SHARD_ROWS = 500_000


def _write(path: Path, frame: pl.DataFrame) -> None:
    with atomic(path) as scratch:
        frame.write_parquet(scratch, compression="lz4", statistics=False)


class BehaviourRecord:
    """The `writer` scores and writes each month while the loop goes on, and it shows at the next checkpoint."""

    def __init__(self, folder: Path, behaviour: Behaviour, writer: Executor) -> None:
        self.behaviour, self._folder, self._writer = behaviour, folder, writer
        self._withheld = getattr(behaviour.loop.settings, "protected", ())
        #: How a month is scored.
        self.score: Callable[[OpenRows], pl.DataFrame] = OpenRows.scores
        self._rows: dict[str, int] = {}
        self._unscored, self._changed = 0, False
        self._uncommitted: list[str] = []
        self._latest: OpenRows | None = None
        self._writing: Future[None] | None = None

    def take(self, period: Period, book: TapeBook, applications: Ledger) -> None:
        self._changed = True
        if not (rows := self.behaviour.take(period, book, applications)):
            return
        self._settle()
        self._latest = rows
        month = f"{period.month:%Y-%m}"
        self._rows[month] = count = int((rows.rows["state"] == "open").sum())
        self._unscored += 0 if rows.champion else count
        self._uncommitted.append(month)
        path = self._folder / _UNCOMMITTED / f"{month}.parquet"
        self._writing = self._writer.submit(lambda: _write(path, self.score(rows)))

    def _settle(self) -> None:
        if self._writing:
            self._writing.result()

    def stage(self, transaction: Transaction) -> Future[None]:
        """Have the writer stage what is new. Its result must be taken before the transaction is committed."""
        self._settle()
        months, self._uncommitted = self._uncommitted, []
        frames, self._changed = self.behaviour.frames() if self._changed else {}, False

        latest, self._latest = self._latest, None

        def write() -> None:
            if latest:
                rows = latest.rows.with_columns(model=pl.lit(latest.champion and latest.champion.name, pl.String))
                features = latest.features.drop(match_columns(latest.features.columns, self._withheld).values())
                _write(transaction.path(_LATEST), with_features(rows, features))
            for month in months:
                with writing(self._folder / SCORES):
                    transaction.path(SCORES).mkdir(parents=True, exist_ok=True)
                    staged = transaction.path(f"{SCORES}/{month}.parquet")
                    (self._folder / _UNCOMMITTED / staged.name).replace(staged)
            for name, frame in frames.items():
                _write(transaction.path(f"{_STATE}/{name}.parquet"), frame)

        return self._writer.submit(write)

    def manifest(self) -> dict[str, Any]:
        scored = sum(self._rows.values()) - self._unscored
        return {"behaviour": {"rows": self._rows.copy(), "scored": scored, "unscored": self._unscored}}

    def restore(self, manifest: dict[str, Any], ledger: Parts) -> None:
        if stored := manifest.get("behaviour"):
            self._rows, self._unscored = dict(stored["rows"]), stored["unscored"]
        if stored and self.behaviour.loop.day:
            frames = {name: read_frame(self._folder / _STATE / f"{name}.parquet") for name in self.behaviour.frames()}
            ids = [each["loan_id"] for each in ledger.frames(["loan_id"])]
            self.behaviour.restore(frames, pl.concat([pl.Series([], dtype=pl.String), *ids]))


@contextmanager
def cluster_scoring(cluster: str) -> Iterator[Callable[[OpenRows], pl.DataFrame]]:
    """What scores a month on a Dask cluster, a shard of the loans to a task."""

    def score(rows: OpenRows) -> pl.DataFrame:
        if not rows.champion:
            return rows.scores()
        shards = max(len(workers), -(-rows.rows.height // _SHARD_ROWS))
        return rows.in_order(list(workers.map(OpenRows.scores, rows.shards(shards))))

    with Workers(cluster) as workers:
        yield score


def copy_scores(history: Path, folder: Path) -> None:
    """For a warm start."""
    if (history / SCORES).is_dir():
        with writing(folder / SCORES):
            shutil.copytree(history / SCORES, folder / SCORES, dirs_exist_ok=True)


def latest_rows(folder: Path) -> pl.DataFrame:
    """The last period's rows and their features, as the ledger would hold them."""
    return read_frame(folder / _LATEST) if (folder / _LATEST).exists() else pl.DataFrame()


def model_folder(folder: Path) -> Path:
    """The behavioural loop's own run folder."""
    if (manifest := read_manifest(folder)).get("behavioural"):
        return folder
    _refuse_without(folder, manifest)
    return folder / MODEL


def scan_scores(folder: Path, manifest: dict[str, Any]) -> pl.LazyFrame:
    _refuse_without(folder, manifest)
    paths = [folder / SCORES / f"{month}.parquet" for month in manifest["behaviour"]["rows"]]
    _refuse_missing(paths)
    return pl.scan_parquet(paths, glob=False, hive_partitioning=False) if paths else pl.LazyFrame(schema=SCHEMA)


def _refuse_without(folder: Path, manifest: dict[str, Any]) -> None:
    if "behaviour" not in manifest:
        raise InputError(f"The run in {folder} has no behavioural scores. Run a tape with --behavioural.")


def _refuse_missing(paths: Iterable[Path]) -> None:
    for path in (path for path in paths if not path.is_file()):
        raise InputError(f"{path} is missing. Restore it from a copy, or run again into a new folder.")
