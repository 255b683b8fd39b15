"""Output folders: a command writes only in one that is new, empty or its own, and only one process at a time."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from connectors.errors import EngineError, InputError
from connectors.files import writing

if TYPE_CHECKING:
    from filelock import BaseFileLock


class FolderInUse(EngineError):
    """Another process holds the folder's lock."""


def refuse_unless_free(folder: Path) -> None:
    """Hidden files, such as a lock or a file manager's notes, do not make a folder taken."""
    with writing(folder):
        taken = folder.is_file() or (folder.is_dir() and any(each.name[0] != "." for each in folder.iterdir()))
    if taken:
        raise InputError(f"{folder} already holds other files. Give --out a new or empty folder.")


def lock_folder(folder: Path, name: str | Path) -> BaseFileLock:
    """Make the folder, and hold its lock file `name` until the lock is released or the process ends."""
    from filelock import FileLock, Timeout

    with writing(folder):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / name, thread_local=False, preserve_lock_file=True)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise FolderInUse(
                f"Another process is running in {folder}. Stop it first, or give another --out."
            ) from None
    return lock
