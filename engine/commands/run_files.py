"""Keeping a score or an export from taking the place of a run's own file."""

from pathlib import Path

from connectors.errors import InputError
from engine.store import behaviour
from engine.store.folder import DECISIONS, REJECTED
from engine.store.transaction import CHECKPOINT, MANIFEST

_OWN = (MANIFEST, DECISIONS, REJECTED, CHECKPOINT, "models", "scores", "ledger", "tape", behaviour.SCORES)


def refuse_run_file(out: Path) -> None:
    place = out.resolve()
    for part in (place, *place.parents):
        if part.name in _OWN and (part.parent / MANIFEST).is_file() and out.exists():
            raise InputError(f"--out would overwrite {out}, which belongs to a run. Give another place.")
