"""From what the user names as the source to a replay of its events."""

import os
from collections.abc import Iterable
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from connectors.errors import InputError
from connectors.tables.buckets import Bucket
from connectors.tables.protocol import Frame, Source, as_source, located
from engine.commands.tapes import Given, TapeReplay, with_stored
from engine.core.settings.source import SourceSettings
from replay.clock import Replay
from replay.store import HISTORY, open_store

if TYPE_CHECKING:
    from replay.simulator.book import Book


class VintageStore:
    """Files, on a disk or in a bucket, whose outcomes are known up to `as_of`. `settings` read them."""

    def __init__(self, whole: Source, files: Source, as_of: date, settings: dict[str, Any] | None = None) -> None:
        self._whole = whole  # A bucket's copies last as long as it does.
        self.name, self._files, self.as_of, self.settings = whole.name, files, as_of, settings

    def fingerprint(self) -> str:
        return self._files.fingerprint()

    def batches(self) -> Iterable[Path]:
        return self._files.batches()


def vintage_store(table: Any) -> VintageStore | None:
    """The store that a path or a bucket holds, if it holds one."""
    if isinstance(table, Bucket):
        folder = table.folder
        try:
            store = open_store(folder)
        except InputError as error:
            raise InputError(str(error).replace(str(folder), table.name.rstrip("/"))) from None
    else:
        store = open_store(Path(table)) if isinstance(table, str | os.PathLike) else None
    if not store:
        return None
    has_history = store.settings and "period" in store.settings and (store.path / HISTORY).is_dir()
    files = as_source(store.path / HISTORY if has_history else table)
    return VintageStore(as_source(table), files, store.as_of, store.settings)


class SimulatedBook:
    name = "the simulated mortgage book"

    def __init__(self, seed: int = 0) -> None:
        self._seed = seed

    @cached_property
    def book(self) -> "Book":
        from replay.simulator import simulate

        return simulate(seed=self._seed)

    def fingerprint(self) -> str:
        return "simulated"  # The seed is one of the run's settings.

    def batches(self) -> list[pl.DataFrame]:
        return [self.book.loans]


def tape_settings(source: Any, settings: Given) -> Given:
    """The settings for this source. They have a `period` if it is a tape, which a store may be without being told."""
    store = source if isinstance(source, VintageStore) else vintage_store(source)
    return with_stored(settings, store.settings if store else None)


def open_source(source: Any, settings: SourceSettings) -> Replay:
    """A table, a folder, a glob, a vintage store, a data frame or a `Source`; None for the simulated mortgage book."""
    source, as_of = _source(located(source, settings.query, settings.table), settings.seed), settings.as_of
    if isinstance(source, SimulatedBook):
        as_of = min(as_of or date.max, source.book.as_of)
    elif isinstance(source, VintageStore):
        if as_of and as_of > source.as_of:
            raise InputError(f"The store {source.name} knows outcomes up to {source.as_of}. Give an --as-of no later.")
        as_of = as_of or source.as_of
    if (settings := tape_settings(source, settings)).period:
        return TapeReplay(source, settings, as_of)
    return Replay(
        source,
        settings.columns(),
        settings.read_options(),
        horizon=settings.horizon,
        as_of=as_of,
        features=settings.feature_names,
        workout=settings.workout,
        month_ends=settings.month_ends,
        max_rejected=settings.max_rejected,
    )


def describe_source(source: Any) -> dict[str, str]:
    """The source's name, and a fingerprint that changes when its contents do."""
    source = _source(source)
    return {"name": "a data frame" if isinstance(source, Frame) else source.name, "fingerprint": source.fingerprint()}


def _source(table: Any, seed: int = 0) -> Source:
    return SimulatedBook(seed) if table is None else vintage_store(table) or as_source(table)
