"""The vintage store: a folder of Parquet files and a manifest that says what they are.

Loans lie in `vintage=YYYY/NAME.parquet`; a tape has a row for each loan and month. Everything else has a name that
starts with "_" or ".".
"""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from connectors.errors import InputError
from connectors.files import atomic, read_document, write_document
from connectors.folders import lock_folder, refuse_unless_free

if TYPE_CHECKING:
    import polars as pl

MANIFEST = "_store.json"
#: The folder in which a store of loans may keep their monthly rows.
HISTORY = "_history"
_LOCK = ".lock"
# Only a store with settings needs version 2: a reader of version 1 would take a tape's rows for loans, and would
# not know that loans entered late.
_FORMAT, _VERSION, _SETTINGS_VERSION = "vintage-store", 1, 2


@dataclass(frozen=True)
class Store:
    """A finished store. Outcomes are known up to `as_of`. `settings` are what a run needs to read it, if any."""

    path: Path
    as_of: date
    settings: dict[str, Any] | None = None


def open_store(path: str | Path) -> Store | None:
    """The store at `path`, or None if there is none. One that is unfinished, or has lost a file, is refused."""
    path = Path(path)
    manifest = _read_manifest(path)
    if manifest is None:
        return None
    again = f"Run `engine {manifest.get('command')}` on it again."
    if not manifest.get("finished"):
        raise InputError(f"The store {path} is unfinished: the command that writes it stopped or is running. {again}")
    try:
        as_of = date.fromisoformat(manifest["as_of"])
        lost = [name for name in manifest["files"] if not (path / name).is_file()]
        settings = dict(manifest.get("settings", {})) or None
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path / MANIFEST} is damaged. {again}") from error
    if lost:
        raise InputError(f"The store {path} has lost its file {lost[0]}. {again}")
    return Store(path, as_of, settings)


def _read_manifest(path: Path) -> dict[str, Any] | None:
    try:
        present = (path / MANIFEST).is_file()
    except OSError:  # a name too long to be a path, or a folder that may not be entered
        return None
    return read_document(path / MANIFEST, _FORMAT, _SETTINGS_VERSION) if present else None


@contextmanager
def claimed(path: Path, command: str) -> Iterator[dict[str, Any] | None]:
    """Hold `path` for `command` alone. Yields the manifest that it wrote there before, or None if the place is free."""
    if (_read_manifest(path) or {}).get("command") != command:
        refuse_unless_free(path)
    is_new, lock = not os.path.exists(path), lock_folder(path, _LOCK)
    try:
        yield _read_manifest(path)
    finally:
        if is_new and not (path / MANIFEST).exists():
            shutil.rmtree(path, ignore_errors=True)
        lock.release()


def begin(path: Path, command: str, **notes: Any) -> None:
    """Mark the store as unfinished, so that no run reads a part of the book for the whole."""
    write_document(path / MANIFEST, _FORMAT, _VERSION, {"command": command, "finished": False, **notes})


def finish(
    path: Path, command: str, as_of: date, files: list[str], settings: dict[str, Any] | None = None, **notes: Any
) -> Store:
    for scratch in path.rglob(".*.tmp"):  # what a killed command or worker was writing
        scratch.unlink(missing_ok=True)
    body = {"command": command, "finished": True, "as_of": as_of, "files": files} | (
        {"settings": settings} if settings else {}
    )
    write_document(path / MANIFEST, _FORMAT, _SETTINGS_VERSION if settings else _VERSION, body | notes)
    return Store(path, as_of, settings)


def write_partition(path: Path, year: int, name: str, loans: pl.DataFrame) -> str:
    """Write one file of a vintage year, and return its path within the store."""
    return write_file(path, f"vintage={year}/{name}.parquet", loans)


def write_file(path: Path, file: str, rows: pl.DataFrame) -> str:
    with atomic(path / file) as scratch:
        rows.write_parquet(scratch, compression_level=1)
    return file
