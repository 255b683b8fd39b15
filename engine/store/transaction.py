"""Changing several files of a run folder as one step.

New files are staged; then the state is written, which is the moment of commitment; then the staged files take their
places. After a crash, `recover` finishes the step if it was committed, and forgets it if not.
"""

import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from connectors.errors import InputError
from connectors.files import read_document, sync, write_document, writing

CHECKPOINT = "checkpoint"
STATE = f"{CHECKPOINT}/state.json"
MANIFEST = "run.json"
_FORMAT, _VERSION = "vintage-engine checkpoint", 1


class Transaction:
    def __init__(self, folder: Path, previous: dict[str, Any] | None) -> None:
        self._folder = folder
        self.number = previous["number"] + 1 if previous else 1
        self._staging = _staging(folder, self.number)
        #: For each file that only grows, its committed length.
        self._lengths: dict[str, int] = dict(previous["lengths"]) if previous else {}
        self._outer: tuple[Transaction, Callable[[], None]] | None = None
        shutil.rmtree(self._staging, ignore_errors=True)

    def path(self, name: str) -> Path:
        """Where to write the file that is to become `name`."""
        return self._staging / name

    def append(self, name: str, lines: bytes) -> None:
        if lines or name not in self._lengths:
            with writing(self._folder / name):
                self._staging.mkdir(parents=True, exist_ok=True)
                _write_at(self.path(name), 0, lines)
            self._lengths[name] = self._lengths.get(name, 0) + len(lines)

    def commit(self, state: dict[str, Any]) -> dict[str, Any]:
        state = {**state, "number": self.number, "lengths": self._lengths}
        with writing(self._folder):
            for staged, _, _ in os.walk(self._staging):
                _sync_folder(Path(staged))
            if self._outer:
                outer, commit_outer = self._outer
                write_document(outer.path(f"{self._folder.name}/{STATE}"), _FORMAT, _VERSION, state, indent=False)
                commit_outer()
            else:
                write_document(self._folder / STATE, _FORMAT, _VERSION, state, indent=False)
                _sync_folder(self._folder / CHECKPOINT)
        _publish(self._folder, state)
        return state

    def join(self, outer: "Transaction", commit_outer: Callable[[], None]) -> None:
        """For a run folder inside another: its state becomes a file of the `outer` step, so both commit or neither."""
        self._outer = outer, commit_outer


def recover(folder: Path) -> dict[str, Any] | None:
    """The committed state, with the folder brought into line with it; None if nothing was ever committed."""
    if not (folder / STATE).exists():
        return None
    state = read_document(folder / STATE, _FORMAT, _VERSION)
    del state["format"], state["version"]
    _publish(folder, state)
    for name, length in state["lengths"].items():
        if not (folder / name).exists() or (folder / name).stat().st_size != length:
            raise InputError(f"{folder / name} has been changed since the run wrote it. Restore it from a copy.")
    return state


def _staging(folder: Path, number: int) -> Path:
    return folder / CHECKPOINT / f"staged-{number}"


def _publish(folder: Path, state: dict[str, Any]) -> None:
    staging = _staging(folder, state["number"])
    names = [Path(own, name).relative_to(staging).as_posix() for own, _, files in os.walk(staging) for name in files]
    parents = {(folder / name).parent for name in names}
    for parent in parents:
        with writing(parent):
            parent.mkdir(parents=True, exist_ok=True)
    # The manifest goes last, so that a reader finds everything that it speaks of.
    for name in sorted(names, key=lambda name: (name == MANIFEST, name)):
        with writing(folder / name):
            if name in state["lengths"]:
                lines = (staging / name).read_bytes()
                _write_at(folder / name, state["lengths"][name] - len(lines), lines)
            else:
                (staging / name).replace(folder / name)
    for parent in parents:
        _sync_folder(parent)
    shutil.rmtree(staging, ignore_errors=True)


def _write_at(path: Path, offset: int, data: bytes) -> None:
    path.touch()
    with path.open("rb+") as file:
        file.seek(offset)
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _sync_folder(path: Path) -> None:
    """Make the names in a folder survive a power cut. Windows has no such call, and needs none."""
    if os.name == "posix":
        sync(path, os.O_RDONLY)
