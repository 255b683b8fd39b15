"""`engine score` into a database."""

from collections.abc import Callable, Iterable

import polars as pl

from connectors.errors import InputError
from connectors.tables.databases.address import Address, is_database
from connectors.tables.databases.writing import write_rows
from engine.core.settings.score import ScoreSettings


def database_writer(
    source: str, out: str | None, settings: ScoreSettings
) -> Callable[[Iterable[pl.DataFrame]], None] | None:
    """What writes scores to the database `out`, or to the one that the loans come from; None if neither is asked."""
    if not (settings.out_table or is_database(out)):
        return None
    if not is_database(out or source):
        raise InputError("--out-table names a table in a database. Give that database's address as --out.")
    address = Address.parse(out or source)
    if not (name := settings.out_table or (address.table if out else None)):
        raise InputError(f"Name the table of {address.name} that takes the scores, with --out-table.")
    if is_database(source):
        read = Address.parse(source)
        if read.target == address.target and name.lower() == (read.table or settings.table or "").lower():
            raise InputError(f"'{name}' holds the loans. Give --out-table another name.")
    return lambda scores: write_rows(scores, address, name, settings.if_exists)
