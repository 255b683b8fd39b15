"""A person's say: approving a challenger, and rolling back.

The request is left in the run folder. A running engine carries it out within moments; otherwise this process does.
"""

from __future__ import annotations

import getpass
import time
from contextlib import ExitStack, closing
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from connectors.errors import InputError
from connectors.files import read_document, write_document
from connectors.folders import FolderInUse
from engine.core.settings.run import LoopSettings
from engine.loop.journal import Journal
from engine.loop.management.manager import ModelManager
from engine.store.folder import RunFolder, damage_named, read_manifest, read_version
from engine.store.reader import RunReader
from engine.store.transaction import STATE

_REQUESTS = "requests"
_FORMAT, _VERSION = "vintage-engine request", 1


def approve(folder: str | Path, model: str | None = None, *, by: str | None = None, note: str = "") -> tuple[str, bool]:
    """Put a waiting challenger in force; by default the newest. Return its name, and whether that is done already.

    `folder` is the run's, and `model` a name such as m0012. `by` says who decides, by default the login, and `note`
    why; both go into the record.
    """
    waiting = read_manifest(Path(folder))["challengers"]
    if not waiting:
        raise InputError(f"No challenger in {folder} waits for approval. They do so under --approve manual.")
    if model and model not in waiting:
        raise InputError(f"'{model}' does not wait for approval. These do: {', '.join(waiting)}.")
    return _ask(Path(folder), "approval", model or waiting[-1], by, note)


def rollback(
    folder: str | Path, model: str | None = None, *, by: str | None = None, note: str = ""
) -> tuple[str, bool]:
    """Put an earlier champion back in force; by default the one that the last rebuild replaced.

    The arguments and the result are those of `approve`.
    """
    reader = RunReader(Path(folder))
    if not model and not reader.manifest["predecessors"]:
        raise InputError(f"{folder} has no earlier champion to go back to.")
    model = model or reader.manifest["predecessors"][-1]
    if model not in {each.get("replaces") for each in reader.decisions} or model == reader.manifest["champion"]:
        raise InputError(
            f"'{model}' is not an earlier champion in {folder}. decisions.jsonl names each under 'replaces'."
        )
    return _ask(Path(folder), "rollback", model, by, note)


def _ask(path: Path, kind: str, model: str, by: str | None, note: str) -> tuple[str, bool]:
    read_version(path, model)
    request = {
        "type": kind,
        "model": model,
        "by": by or _login(),
        "at": datetime.now(UTC).isoformat(timespec="seconds"),
        "note": note,
    }
    write_document(path / _REQUESTS / f"{time.time_ns()}.json", _FORMAT, _VERSION, request)
    with ExitStack() as held:
        try:
            # A behavioural model is committed with the run around it, which may have a step to finish.
            if read_manifest(path).get("behavioural") and (path.resolve().parent / STATE).exists():
                held.enter_context(closing(RunFolder(path.resolve().parent)))
            folder = held.enter_context(closing(RunFolder(path)))
        except FolderInUse:
            return model, False
        with damage_named(path):
            _carry_out_at_rest(folder)
    return model, True


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError) as error:  # A container may run as a user with no name.
        raise InputError("This process has no login name to record. Say who decides with --by.") from error


def _carry_out_at_rest(folder: RunFolder) -> None:
    """Only the manager's part of the state changes, so the ledger need not be read."""
    state: Any = folder.state
    journal = Journal()
    manager = ModelManager(LoopSettings(), "manual", journal)
    manager.restore(state["loop"]["steward"], folder.version, folder.cross_fitted)
    requests = Requests(folder)
    requests.carry_out(manager, date.fromisoformat(state["loop"]["day"]))
    changes = {"loop": state["loop"] | {"steward": manager.state()}, "manifest": state["manifest"] | standing(manager)}
    transaction = folder.begin()
    parts = folder.stage(transaction, journal.drain(), changes["loop"])
    folder.commit(transaction, parts, state | changes | {"requests": requests.done})
    requests.clear()


def standing(manager: ModelManager) -> dict[str, Any]:
    """What run.json says of the models."""
    state = manager.state()
    return {"lgd_model": state["lgd"], **{key: state[key] for key in ("champion", "challengers", "predecessors")}}


class Requests:
    """A request is deleted only after the checkpoint that holds its effect, and `done` keeps it from acting twice."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder, self._path = folder, folder.path / _REQUESTS
        self.done: list[str] = list(folder.state["requests"]) if folder.state else []

    def carry_out(self, manager: ModelManager, day: date) -> None:
        # This runs at every tick, and a glob is slow to find nothing.
        if not self._path.is_dir():
            return
        for path in sorted(self._path.glob("[0-9]*.json")):
            if path.name not in self.done:
                request = read_document(path, _FORMAT, _VERSION)
                verb = "approved" if request["type"] == "approval" else "rolled back"
                reason = f"{verb} by {request['by']}" + (f": {request['note']}" if request["note"] else "")
                manager.obey(
                    self._folder.version(request["model"]),
                    day,
                    request["type"],
                    reason,
                    by=request["by"],
                    at=request["at"],
                )
                self.done.append(path.name)

    def clear(self) -> None:
        for name in self.done:
            (self._path / name).unlink(missing_ok=True)
        self.done = []
