"""A table or a query as a source. It is read once, so a command sees one state of the database throughout."""

from __future__ import annotations

import hashlib
from functools import cached_property
from typing import Any

import polars as pl

from connectors.errors import InputError
from connectors.tables.databases.address import Address
from connectors.tables.databases.connection import find_table, in_transaction, postgresql_types, quoted
from connectors.tables.limits import check_cells
from connectors.tables.names import check_names

_FAILURE = "Cannot read {name}: {cause}. No row of it was used. Mend that, and run the command again."
_HASHED_ROWS = 100_000
# How each type is fetched so that it gives what its CSV export would. Any other comes as text.
_FETCHED = {
    **dict.fromkeys(("smallint", "integer", "bigint", "double precision", "boolean"), "{0}"),
    "real": "{0}::text::float8",
    "money": "{0}::numeric::text",
    **dict.fromkeys(
        ("date", "timestamp without time zone", "timestamp with time zone"),
        "CASE WHEN isfinite({0}) THEN {0}::date END",
    ),
}
# The last two keep the rows of an unchanged table in one order, with no ORDER BY.
_SESSION = (
    "SET TRANSACTION READ ONLY",
    "SET LOCAL extra_float_digits = 3",
    "SET LOCAL synchronize_seqscans = off",
    "SET LOCAL max_parallel_workers_per_gather = 0",
)


class Database:
    """The rows of a `table`, or of a `query`, at postgresql://USER@HOST:PORT/DATABASE or sqlite:///FILE.

    They are read when first needed, and kept: make a new one to see later changes.

    >>> Database("postgresql://ann:secret@db/risk", table="loans")
    Database('postgresql://ann@db/risk')
    """

    def __init__(self, url: str, *, query: str | None = None, table: str | None = None) -> None:
        self._address = Address.parse(url)
        self.name = self._address.name
        self._query, self._table = (None, self._address.table) if self._address.table else (query, table)
        if bool(self._query) == bool(self._table):
            raise InputError(f"Say which rows of {self.name} to read with --table or with --query: one of the two.")

    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for piece in self._rows.iter_slices(_HASHED_ROWS):
            digest.update(piece.write_csv().encode())
        return f"rows-sha256:{digest.hexdigest()}"

    def batches(self) -> list[pl.DataFrame]:
        return [self._rows]

    @cached_property
    def _rows(self) -> pl.DataFrame:
        return in_transaction(self._address, self._read, writes=False, failure=_FAILURE)

    def _read(self, cursor: Any) -> pl.DataFrame:
        query = (self._query or "").strip().rstrip("; \t\r\n")
        if self._table:
            table, exists = find_table(cursor, self._address, self._table)
            if not exists:
                raise InputError(f"{self.name} has no table '{self._table}'. Check its name, and give its schema too.")
            query = f"SELECT * FROM {table}"
        if self._address.kind == "sqlite":
            # Its driver settles each column's type on the first batch, and SQLite lets later rows differ.
            cursor.execute(f"SELECT count(*) FROM (\n{query}\n)")
            cursor.adbc_statement.set_options(**{"adbc.sqlite.query.batch_rows": str(cursor.fetchall()[0][0] + 1)})
            return self._fetch(cursor, query)
        for statement in _SESSION:
            cursor.execute(statement)
        types = postgresql_types(cursor, query)
        check_names((name for name, _ in types), self.name)
        columns = (f"{_FETCHED.get(kind, '{0}::text').format(quoted(name))} AS {quoted(name)}" for name, kind in types)
        rows = self._fetch(cursor, f"SELECT {', '.join(columns)} FROM (\n{query}\n) AS q")
        return rows.with_columns(_numbers(rows[name]) for name, kind in types if kind in ("numeric", "money"))

    def _fetch(self, cursor: Any, query: str) -> pl.DataFrame:
        cursor.execute(query)
        reader, rows = cursor.fetch_record_batch(), 0
        check_names(reader.schema.names, self.name)
        frames = [pl.DataFrame(reader.schema.empty_table())]
        for batch in reader:
            rows += batch.num_rows
            check_cells(rows, batch.num_columns, self.name)
            frames.append(pl.DataFrame(batch))
        return pl.concat(frames, rechunk=True)

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"Database({self.name!r})"


def _numbers(text: pl.Series) -> pl.Series:
    """NUMERIC's digits as numbers. Whole ones stay whole, since they may be ids too long for a float."""
    if text.str.contains(r"^-?[0-9]{1,38}$").all():
        whole = text.cast(pl.Int64, strict=False)
        return whole if whole.null_count() == text.null_count() else text.cast(pl.Decimal(38, 0))
    return text.cast(pl.Float64)
