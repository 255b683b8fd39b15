"""Writing a comparison's folder, which one process holds at a time."""

from __future__ import annotations

import shutil
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np
import polars as pl

from connectors.errors import InputError
from connectors.events import Rejection, rejection_lines
from connectors.files import atomic, read_document, write_document
from connectors.folders import lock_folder, refuse_unless_free
from engine.commands.compare.contenders import MAX_CONTENDERS
from engine.commands.compare.history import History
from engine.commands.compare.replaying import pd_name
from engine.commands.compare.result import FORMAT, MANIFEST, SCORES, VERSION
from engine.commands.compare.scratch import Scratch
from engine.commands.compare.settings import CompareSettings
from engine.core.dates import NEVER, dates, ordinal
from engine.core.settings.base import flag
from engine.store.folder import REJECTED, damage_named
from engine.store.stored_settings import as_stored

_LOCK, _SCRATCH = ".comparison.lock", "unfinished"


class ComparisonFolder:
    """Entering it takes a new or empty folder, or one that holds this same comparison, finished or not."""

    def __init__(self, path: Path, settings: CompareSettings, source: dict[str, str]) -> None:
        self.path, self.scratch, self.finished = path, Scratch(path.absolute() / _SCRATCH), False
        stored = as_stored(settings)
        self._identity = {"engine": version("vintage-engine"), "source": source, "settings": stored}

    def __enter__(self) -> Self:
        path, self._made = self.path, not self.path.exists()
        if not (path / MANIFEST).is_file():
            refuse_unless_free(path)
        self._lock = lock_folder(path, _LOCK)
        try:
            if (path / MANIFEST).exists():
                self._resume(read_document(path / MANIFEST, FORMAT, VERSION))
            else:
                write_document(path / MANIFEST, FORMAT, VERSION, self._identity | {"finished": False})
        except BaseException:
            self._lock.release()
            raise
        return self

    def _resume(self, stored: dict[str, Any]) -> None:
        now: dict[str, Any] = self._identity
        with damage_named(self.path / MANIFEST):
            changes = [
                f"{flag(name)} was {was!r}, and is now {value!r}"
                for name, value in now["settings"].items()
                if name not in CompareSettings.OPERATIONAL and (was := stored["settings"].get(name, value)) != value
            ]
            if stored["source"]["fingerprint"] != now["source"]["fingerprint"]:
                changes.append(f"its data was {stored['source']['name']}, as that was then")
            if not stored["finished"] and stored["engine"] != now["engine"]:
                changes.append(f"it was begun by release {stored['engine']}")
        if changes:
            raise InputError(f"{self.path} holds another comparison: {'; '.join(changes)}. Give a new --out.")
        self.finished = stored["finished"]

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        """The PDs of contenders that finished are kept for a second try. With none, nothing is left behind."""
        self.scratch.drop_frames()
        abandoned = not self.finished and not any(pd_name(each) in self.scratch for each in range(MAX_CONTENDERS))
        if self.finished or abandoned:
            shutil.rmtree(self.scratch.path, ignore_errors=True)
        if abandoned:
            for name in (REJECTED, MANIFEST):
                (self.path / name).unlink(missing_ok=True)
        self._lock.release()
        if abandoned and self._made:
            shutil.rmtree(self.path, ignore_errors=True)

    def write_rejected(self, rejected: Sequence[Rejection]) -> None:
        with atomic(self.path / REJECTED) as scratch:
            scratch.write_bytes(rejection_lines(rejected))

    def write_scores(self, history: History, arrays: Mapping[str, str]) -> None:
        book, end = history.scratch, 0
        for part in range(history.id_parts):
            ids = book.frame(f"ids-{part}")
            rows = slice(end, end := end + ids.height)
            lost = [book[name][rows] for name in ("set_aside", "censored") if name in book]
            columns = [
                dates(book["originated"][rows]).alias("originated"),
                pl.Series("weight", book["weight"][rows]),
                dates(book["defaulted"][rows]).alias("defaulted"),
                dates(np.min([np.full(ids.height, NEVER, np.int32), *lost], axis=0)).alias("set_aside"),
                *(pl.Series(name, book[array][rows], nan_to_null=True) for name, array in arrays.items()),
            ]
            with atomic(self.path / SCORES / f"{part:05d}.parquet") as scratch:
                scores = ids.hstack(columns).filter(book["originated"][rows] >= ordinal(history.start))
                scores.write_parquet(scratch, compression_level=1)

    def finish(self, results: dict[str, Any]) -> None:
        body = self._identity | {"finished": True} | results
        write_document(self.path / MANIFEST, FORMAT, VERSION, body, indent=False)
        self.finished = True
