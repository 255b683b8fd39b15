"""What a source of loans is, and the two that need no server: files and a data frame."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Protocol

import polars as pl

from connectors.passwords import without_passwords
from connectors.tables.buckets import Bucket, is_bucket
from connectors.tables.databases.address import is_database
from connectors.tables.databases.reading import Database
from connectors.tables.frames import FRAME, to_polars
from connectors.tables.sources import find_files, fingerprint_of


class Source(Protocol):
    """Where a table comes from. Any object with these three members is taken wherever a table is."""

    @property
    def name(self) -> str:
        """For messages, reports and run folders, so it holds no password."""

    def fingerprint(self) -> str:
        """Text that changes whenever the rows do. A run resumes only if it is the same."""

    def batches(self) -> Iterable[Any]:
        """All the rows, at each call: as pandas, polars or Arrow tables, or as the `Path` of each file."""


class Files:
    """A file, a folder or a glob."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name, self._path = without_passwords(str(path)), path

    def fingerprint(self) -> str:
        return fingerprint_of(self.batches())

    def batches(self) -> list[Path]:
        return find_files(self._path)


class Frame:
    name = FRAME

    def __init__(self, frame: Any) -> None:
        self._frame = frame

    def fingerprint(self) -> str:
        # Summed, so that it takes one pass and no memory; polars may hash otherwise after an upgrade.
        hashes = to_polars(self._frame).hash_rows()
        return f"rows:{len(hashes)}:{(hashes // 2**24).cast(pl.UInt64).sum():x}"

    def batches(self) -> list[Any]:
        return [self._frame]


def located(table: Any, query: str | None = None, name: str | None = None) -> Any:
    """The bucket or database at an address, which prints without its password; any other table as it is.

    A command asks this first, so that it fetches the rows once however often it reads them.
    """
    if is_database(table):
        return Database(table, query=query, table=name)
    return Bucket(table) if is_bucket(table) else table


def as_source(table: Any) -> Source:
    """Whatever a user may give as a table."""
    table = located(table)
    if isinstance(table, str | os.PathLike):
        return Files(table)
    # Asked of the class, since pandas gives a frame's columns as its attributes.
    return table if hasattr(type(table), "batches") else Frame(table)
