"""Writing rows to a database in one transaction: all of them arrive, or none."""

from collections.abc import Iterable
from typing import Any, Literal

import polars as pl

from connectors.errors import InputError
from connectors.tables.databases.address import Address
from connectors.tables.databases.connection import find_table, in_transaction, postgresql_types, quoted

_FAILURE = "Cannot write to {name}: {cause}. The table holds all of these rows or none. Run the command again."
_STAGE = "vintage_engine_rows"


def write_rows(
    frames: Iterable[pl.DataFrame], address: Address, name: str, if_exists: Literal["fail", "append", "replace"]
) -> None:
    """To replace a table's rows is to keep its grants, indexes and views."""

    def write(cursor: Any) -> None:
        table, exists = find_table(cursor, address, name)
        if exists and if_exists == "fail":
            raise InputError(f"{address.name} already has a table '{name}'. Give --if-exists append or replace.")
        # By way of a table of their own: a bulk copy into columns of other types would misread the bytes.
        names = _stage(cursor, frames)
        if not exists:
            cursor.execute(f"CREATE TABLE {table} AS SELECT * FROM {_STAGE}")
            return
        values = columns = list(map(quoted, names))
        if address.kind == "postgresql":
            types = dict(postgresql_types(cursor, f"SELECT * FROM {table}"))
            # An id is text here, and often a number or a UUID there.
            values = [quoted(each) + _cast(types.get(each, "text")) for each in names]
        if if_exists == "replace":
            if address.kind == "postgresql":  # Or two commands that replace at once would each leave their rows.
                cursor.execute(f"LOCK TABLE {table} IN EXCLUSIVE MODE")
            cursor.execute(f"DELETE FROM {table}")
        cursor.execute(f"INSERT INTO {table} ({', '.join(columns)}) SELECT {', '.join(values)} FROM {_STAGE}")

    in_transaction(address, write, writes=True, failure=_FAILURE)


def _cast(kind: str) -> str:
    # A cast to `character` would keep only the first one.
    return "" if kind.startswith(("text", "character")) else f"::{kind}"


def _stage(cursor: Any, frames: Iterable[pl.DataFrame]) -> list[str]:
    schema = None
    for frame in frames:
        rows = frame.with_columns(pl.col(pl.Categorical).cast(pl.String)).to_arrow(compat_level=pl.CompatLevel.oldest())
        cursor.adbc_ingest(_STAGE, rows.cast(schema or rows.schema), "append" if schema else "create", temporary=True)
        schema = schema or rows.schema
    return schema.names if schema else []
