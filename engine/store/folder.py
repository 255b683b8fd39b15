"""Writing a run folder, which one process holds at a time."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from connectors.errors import InputError
from connectors.events import rejection_lines, stacked
from connectors.files import atomic, read_document, to_json, write_document, writing
from connectors.folders import lock_folder, refuse_unless_free
from engine.core.protocols import Model
from engine.loop.book.outcome_matching import posted_frame
from engine.loop.journal import Entries
from engine.loop.management.pool import cross_fitted_members
from engine.loop.scores import scored_frames
from engine.models.files import read_model, write_model
from engine.models.version import Version
from engine.store.parts import LOANS, OUTCOMES, SCORES, TABLES, Parts, with_features
from engine.store.transaction import CHECKPOINT, MANIFEST, STATE, Transaction, recover

DECISIONS, REJECTED = "decisions.jsonl", "rejected.jsonl"
_FORMAT, _VERSION = "vintage-engine run", 2
_LOCK, _CROSS_FITTED = f"{CHECKPOINT}/lock", f"{CHECKPOINT}/twins"


def read_manifest(folder: Path) -> dict[str, Any]:
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} is not a run folder: it has no {MANIFEST}. Give the --out of a run.")
    return read_document(folder / MANIFEST, _FORMAT, _VERSION)


def model_path(folder: Path, name: str) -> Path:
    return folder / "models" / f"{name}.json"


def read_version(folder: Path, name: str) -> Version:
    if not name.isalnum() or not model_path(folder, name).exists():
        raise InputError(f"{folder} has no model '{name}'. Its models are in {folder / 'models'}, named like m0001.")
    return Version(name, *read_model(model_path(folder, name)))


@contextmanager
def damage_named(path: Path) -> Iterator[None]:
    """Stored data of the wrong shape fails in many ways; each means the same to the user."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, pl.exceptions.PolarsError) as error:
        raise InputError(
            f"{path} is damaged ({error!r}). Restore it from a copy, or run again into a new folder."
        ) from error


def _is_pooled(name: str, loop: dict[str, Any]) -> bool:
    """Whether this cross-fitted model belongs to a member of the pool. Only those are stored."""
    return name.partition("-")[0] in cross_fitted_members(loop["steward"])


class RunFolder:
    """`state` is what was last committed, or None. Its "manifest" is the content of run.json."""

    def __init__(self, path: Path) -> None:
        self.path, self._made = path, not path.exists()
        if not (path / _LOCK).exists() and not (path / STATE).exists():
            refuse_unless_free(path)
        self._lock = lock_folder(path, _LOCK)
        try:
            with damage_named(path / STATE):
                self.state = recover(path)
            if self.state:
                read_manifest(path)
            elif (path / MANIFEST).exists():
                raise InputError(f"{path} holds a run that has lost {STATE}, so it cannot resume. Give another --out.")
        except BaseException:
            self._lock.release()
            raise

    def close(self) -> None:
        self._lock.release()
        if self.state is None and not (self.path / STATE).exists():
            shutil.rmtree(self.path if self._made else self.path / CHECKPOINT, ignore_errors=True)

    def parts(self, stem: str) -> Parts:
        return Parts(self.path, stem, self.state["manifest"]["parts"][stem] if self.state else [])

    def version(self, name: str) -> Version:
        return read_version(self.path, name)

    def cross_fitted(self, name: str) -> Model:
        return read_model(self.path / _CROSS_FITTED / f"{name}.json")[0]

    def verify(self) -> None:
        """Name any stored table or cross-fitted model that a later run could not go on from."""
        for stem in TABLES:
            self.parts(stem).verify()
        for path in sorted((self.path / _CROSS_FITTED).glob("*.json")):
            self.cross_fitted(path.stem)

    def begin(self) -> Transaction:
        return Transaction(self.path, self.state)

    def stage(self, transaction: Transaction, entries: Entries, loop: dict[str, Any]) -> dict[str, list[int]]:
        """Write the journal's entries, given the loop's state. Return the tables' part sizes."""
        new_rows: dict[str, pl.DataFrame] = {}
        if entries.loans:
            loans, new_rows[SCORES] = scored_frames(entries.loans)
            new_rows[LOANS] = with_features(loans, stacked([each.features for each in entries.loans]))
        if entries.outcomes:
            new_rows[OUTCOMES] = posted_frame(entries.outcomes)
        for version in entries.models:
            write_model(model_path(transaction.path(""), version.name), version.model, version.card)
        for name, model in entries.cross_fitted.items():
            if _is_pooled(name, loop):
                write_model(transaction.path(f"{_CROSS_FITTED}/{name}.json"), model)
        transaction.append(DECISIONS, b"".join(to_json(each) + b"\n" for each in entries.decisions))
        transaction.append(REJECTED, rejection_lines(entries.rejected))
        return {stem: self.parts(stem).staged(transaction, new_rows.get(stem)) for stem in TABLES}

    def commit(self, transaction: Transaction, parts: dict[str, list[int]], state: dict[str, Any]) -> None:
        """Store what was staged, the state and its manifest, all or nothing."""
        manifest, loop = state["manifest"] | {"parts": parts}, state["loop"]
        write_document(transaction.path(MANIFEST), _FORMAT, _VERSION, manifest)
        self.state = transaction.commit(state | {"manifest": manifest})

        outdated = [path for path in (self.path / _CROSS_FITTED).glob("*.json") if not _is_pooled(path.stem, loop)]
        held = loop["held"].values()
        for path in (
            *outdated,
            *(path for path in (self.path / CHECKPOINT).glob("*.parquet") if path.name not in held),
        ):
            path.unlink()

    def copy_from(self, history: RunFolder) -> dict[str, Any]:
        """Take over another run's files, and return its state, which counts here once it is committed."""
        assert history.state is not None
        skipped = {MANIFEST, STATE, _LOCK}
        with writing(self.path):
            for source in list(history.path.rglob("*")):
                name = source.relative_to(history.path).as_posix()
                if source.is_file() and name not in skipped and name.split("/")[0] in _CARRIED:
                    with atomic(self.path / name) as scratch:
                        shutil.copyfile(source, scratch)
        return history.state


_CARRIED = ("scores", "tape", "ledger", "models", CHECKPOINT, DECISIONS, REJECTED)
