"""Behavioural scores in the run folder: a file for each month, and the last period's rows.

The behavioural loop has a run folder of its own inside the run's, so whatever reads a run reads that too.
"""

from __future__ import annotations

import shutil
from concurrent.futures import Executor, Future
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from connectors.errors import InputError
from connectors.files import writing
from connectors.tables import match_columns
from engine.loop.behaviour.rows import SCHEMA, Behaviour
from engine.loop.book.ledger import Ledger
from engine.store.folder import read_manifest
from engine.store.months import MonthFiles, month_file, scan_months
from engine.store.parquet import read_frame
from engine.store.parts import Parts, with_features
from engine.store.tapes import Step, TapeRecord
from engine.store.transaction import CHECKPOINT, Transaction

SCORES, MODEL = "behaviour", "behavioural-model"
_LATEST = f"{CHECKPOINT}/behaviour/latest.parquet"


class BehaviourRecord:
    """The `writer` scores and writes each month while the loop goes on."""

    def __init__(self, folder: Path, behaviour: Behaviour, tape: TapeRecord, writer: Executor) -> None:
        self.behaviour, self._tape, self._files = behaviour, tape, MonthFiles(folder, SCORES, writer)
        self._rows: dict[str, int] = {}
        self._unscored = 0
        #: The model column of the last period's rows, until they are stored.
        self._latest: pl.Expr | None = None

    def take(self, step: Step, applications: Ledger) -> None:
        """Score a new period, and learn from it."""
        if step.drawn is None or step.score is None:
            return
        month = step.period.month
        if self.behaviour.open_month(month):
            champion = self.behaviour.loop.manager.champion
            self._files.add(month, partial(step.score, champion))
            self._rows[f"{month:%Y-%m}"] = count = int((step.period.snapshots["state"] == "open").sum())
            self._unscored += 0 if champion else count
            self._latest = pl.lit(champion and champion.name, pl.String)
        self.behaviour.learn(step.drawn, applications)

    def stage(self, transaction: Transaction) -> Future[None]:
        if self._latest is None:
            return self._files.stage(transaction, {})
        rows, features = self._tape.shards.latest_rows()
        withheld = match_columns(features.columns, getattr(self.behaviour.loop.settings, "protected", ())).values()
        latest, self._latest = with_features(rows.with_columns(model=self._latest), features.drop(withheld)), None
        return self._files.stage(transaction, {_LATEST: latest})

    def manifest(self) -> dict[str, Any]:
        scored = sum(self._rows.values()) - self._unscored
        return {"behaviour": {"rows": self._rows.copy(), "scored": scored, "unscored": self._unscored}}

    def restore(self, manifest: dict[str, Any], ledger: Parts) -> None:
        """After the loop's own."""
        if stored := manifest.get("behaviour"):
            self._rows, self._unscored = dict(stored["rows"]), stored["unscored"]
        if ledger.sizes:
            self.behaviour.keep_loans_together(0, pl.concat(each["loan_id"] for each in ledger.frames(["loan_id"])))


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
    months = (date.fromisoformat(f"{month}-01") for month in manifest["behaviour"]["rows"])
    paths = [folder / month_file(SCORES, month) for month in months]
    return scan_months(paths) if paths else pl.LazyFrame(schema=SCHEMA)


def _refuse_without(folder: Path, manifest: dict[str, Any]) -> None:
    if "behaviour" not in manifest:
        raise InputError(f"The run in {folder} has no behavioural scores. Run a tape with --behavioural.")
