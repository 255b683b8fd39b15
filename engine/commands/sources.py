"""From what the user names as the source to a replay of its events."""

import hashlib
import os
from pathlib import Path
from typing import Any

import polars as pl

from connectors.errors import InputError
from connectors.tables.frames import to_polars
from connectors.tables.sources import find_files
from engine.core.settings.source import SourceSettings
from replay.clock import Replay
from replay.store import open_store


def open_source(source: Any, settings: SourceSettings) -> Replay:
    """A table, a folder, a glob, a vintage store or a data frame; None for the simulated mortgage book."""
    as_of = settings.as_of
    if source is None:
        from replay.simulator import simulate

        book = simulate(seed=settings.seed)
        source, as_of = book.loans, min(as_of or book.as_of, book.as_of)
    elif isinstance(source, str | os.PathLike) and (store := open_store(Path(source))):
        if as_of and as_of > store.as_of:
            raise InputError(f"The store {source} knows outcomes up to {store.as_of}. Give an --as-of no later.")
        as_of = as_of or store.as_of
    return Replay(
        source,
        settings.columns(),
        settings.read_options(),
        horizon=settings.horizon,
        as_of=as_of,
        features=settings.feature_names,
        workout=settings.workout,
        max_rejected=settings.max_rejected,
    )


def describe_source(source: Any) -> dict[str, str]:
    """The source's name, and a fingerprint that changes when its contents do."""
    if source is None:
        return {"name": "the simulated mortgage book", "fingerprint": "simulated"}
    if not isinstance(source, str | os.PathLike):
        # Summed, so that it takes one pass and no memory; polars may hash otherwise after an upgrade.
        hashes = to_polars(source).hash_rows()
        return {
            "name": "a data frame",
            "fingerprint": f"rows:{len(hashes)}:{(hashes // 2**24).cast(pl.UInt64).sum():x}",
        }
    digest = hashlib.sha256()
    # A pipe can be read only once.
    for path in filter(Path.is_file, find_files(source)):
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return {"name": str(source), "fingerprint": f"sha256:{digest.hexdigest()}"}
