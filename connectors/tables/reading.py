"""Opening a source as parts, and reading them."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl

from connectors.errors import InputError
from connectors.quiet import without_warnings
from connectors.tables.cells import Cells
from connectors.tables.columns import type_columns
from connectors.tables.date_numbers import DateNumbers
from connectors.tables.decoding import as_utf8
from connectors.tables.delimited import HEAD_BYTES, read_delimited
from connectors.tables.frames import FRAME, flat_columns
from connectors.tables.json_lines import is_json, read_json_lines
from connectors.tables.limits import check_cells
from connectors.tables.names import match_columns, missing_column
from connectors.tables.options import ReadOptions, Roles
from connectors.tables.protocol import Source, as_source
from connectors.tables.sas_and_stata import is_sas_or_stata, read_sas_or_stata
from connectors.tables.sources import damaged, format_of
from connectors.tables.stacking import as_one_frame, with_one_type
from connectors.tables.table import Table, numbered
from connectors.tables.unzipping import read_bytes
from connectors.tables.workbooks import read_workbook

_NO_ROLES, _NO_OPTIONS = Roles(), ReadOptions()


@dataclass(frozen=True)
class Part:
    """A Parquet file, a frame, or all the text files of a source. `columns` are the names that `read` gives."""

    source: str
    columns: list[str]
    rows: int
    _read: Callable[[list[str]], Table] = field(repr=False)
    from_sas: bool = False
    _kept: Source | None = field(default=None, repr=False)  # A bucket's copies last as long as it does.
    _read_rows: Callable[[list[str], slice], Table] | None = field(default=None, repr=False)

    @property
    def sliceable(self) -> bool:
        """Whether `read` can take some of the rows, as it can of a Parquet file."""
        return self._read_rows is not None

    def read(self, columns: Sequence[str] | None = None, rows: slice | None = None) -> Table:
        """The part's rows, or those of `columns` that it has. A Parquet file's other columns are not looked at."""
        own = self.columns if columns is None else [name for name in columns if name in self.columns]
        return self._read_rows(own, rows) if rows and self._read_rows else self._read(own)


def read_table(source: Any, roles: Roles = _NO_ROLES, options: ReadOptions = _NO_OPTIONS) -> Table:
    """Read a file, a folder, a glob, a data frame or a `Source`.

    >>> read_table(pl.DataFrame({"Issued On": ["Mar-2007"]}), Roles(dates=["issued_on"])).frame.to_dicts()
    [{'issued_on': datetime.date(2007, 3, 1)}]
    """
    parts = open_table(source, roles, options)
    tables = [part.read() for part in parts]
    if len(tables) == 1:
        return tables[0]
    frames = with_one_type([table.frame for table in tables], [part.source for part in parts])
    return _joined([replace(table, frame=frame) for table, frame in zip(tables, frames, strict=True)])


def open_table(source: Any, roles: Roles = _NO_ROLES, options: ReadOptions = _NO_OPTIONS) -> list[Part]:
    """A source's parts, with their columns checked. Of a Parquet file, only the footer is read."""
    source = as_source(source)
    parts = _parts(source, roles, options)
    if not any(part.rows for part in parts):
        raise InputError(
            f"{_sentence_start(source.name)} has a header but no rows. Give a table with at least one row."
        )
    return [replace(part, _kept=source) for part in parts if part.rows]


def column_names(source: Any, options: ReadOptions = _NO_OPTIONS) -> list[str]:
    """The names that a source's columns have when no role renames them."""
    with without_warnings("connectors.tables"):  # They are given when the rows are read.
        parts = _parts(as_source(source), _NO_ROLES, options, head_only=True)
    return list(dict.fromkeys(name for part in parts for name in part.columns))


def _parts(source: Source, roles: Roles, options: ReadOptions, head_only: bool = False) -> list[Part]:
    batches = list(source.batches())
    parts, files, counting = [], {}, DateNumbers(options.date_numbers)
    if frames := [batch for batch in batches if not isinstance(batch, Path)]:
        whole = _typed_part(as_one_frame(frames, source.name).lazy(), source.name, roles, options, counting)
        parts.append(replace(whole, _read_rows=None))
    for path in (batch for batch in batches if isinstance(batch, Path)):
        match format_of(path):
            case "parquet":
                with _scanning(str(path)):
                    scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
                parts.append(_typed_part(scan, str(path), roles, options, counting))
            case "workbook":
                files[str(path)] = read_workbook(path, options.sheet)
            case "text":
                data = read_bytes(path)
                if is_sas_or_stata(data):
                    flags = [*roles.flags, *roles.dates_or_flags]
                    files[str(path)] = read_sas_or_stata(data, path, options.encoding, head_only, flags)
                    counting.from_sas = True
                else:
                    files[str(path)] = _read_text(data, str(path), options, head_only)
                del data
    if files:
        parts.append(_text_part(files, source.name if len(files) > 1 else next(iter(files)), roles, options, counting))
    return parts


def _read_text(data: bytes, source: str, options: ReadOptions, head_only: bool) -> Cells:
    data = as_utf8(data, source, options.encoding)
    if is_json(data, source):
        return read_json_lines(data, source)
    if head_only:
        data = data[: data.find(b"\n", HEAD_BYTES) + 1 or None]
    return read_delimited(data, source, options.separator)


def _typed_part(scan: pl.LazyFrame, source: str, roles: Roles, options: ReadOptions, counting: DateNumbers) -> Part:
    with _scanning(source):
        stored = flat_columns(scan.collect_schema(), source)
        rows = scan.select(pl.len()).collect().item()
    names, role_of = _names(list(stored), roles, source), roles.by_name()

    def read(columns: list[str], own: slice = slice(0, rows)) -> Table:
        count = own.stop - own.start
        check_cells(count, max(len(columns), 1), source)
        with _scanning(source):
            wanted = scan.select(stored[names[name]].alias(name) for name in columns)
            frame = (wanted if count == rows else wanted.slice(own.start, count)).collect()
        if columns and frame.height != count:
            raise damaged(source, f"it claims {rows:,} rows and holds {own.start + frame.height:,}")
        table = counting.spelt_out(Table(frame, numbered(source, 1 + own.start, count)), roles.dates)
        return type_columns(table, {name: role_of.get(name) for name in columns}, options, source, None, roles.timeline)

    return Part(source, [name for name in names if role_of.get(name) != "ignore"], rows, read, _read_rows=read)


def _text_part(files: dict[str, Cells], source: str, roles: Roles, options: ReadOptions, counting: DateNumbers) -> Part:
    tables = []
    for file, cells in files.items():
        frame = cells.table.frame
        names = _names(frame.columns, roles, file)
        tables.append(replace(cells.table, frame=pl.DataFrame([frame[old].alias(new) for new, old in names.items()])))
    text, role_of = _joined(tables), roles.by_name()
    used = {name: role_of.get(name) for name in text.frame.columns if role_of.get(name) != "ignore"}
    for file, table in zip(files, tables, strict=True):
        if absent := [name for name in used if name not in table.frame.schema and not used[name]]:
            logging.getLogger(__name__).warning(
                "%s lacks columns that other files have, so they are empty in its rows: %s.", file, ", ".join(absent)
            )
    point = min(cells.point for cells in files.values())
    table, is_typed = text, False

    def read(columns: list[str]) -> Table:
        nonlocal table, is_typed
        # Every column is typed whichever are asked for, so that each reading rejects the same rows.
        if not is_typed:
            table = counting.spelt_out(table, roles.dates)
            table, is_typed = type_columns(table, used, options, source, point, roles.timeline), True
        return replace(table, frame=pl.DataFrame([table.frame[name] for name in columns]))

    return Part(source, list(used), text.origin.height + len(text.rejected), read, counting.from_sas)


def _names(stored: list[str], roles: Roles, source: str) -> dict[str, str]:
    """For each column that comes back, in the file's order, its name in the file."""
    role_of = roles.by_name()
    found = match_columns(stored, role_of)
    for name in role_of:
        if name not in found and name not in roles.optional:
            raise missing_column(name, stored, _sentence_start(source))
    asked: dict[str, list[str]] = {}
    for name, column in found.items():
        asked.setdefault(column, []).append(name)
    return {name: column for column in stored for name in asked.get(column, [column])}


def _joined(tables: Sequence[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    return Table(
        pl.concat([table.frame for table in tables], how="diagonal_relaxed"),
        pl.concat([table.origin for table in tables]),
        [row for table in tables for row in table.rejected],
    )


@contextmanager
def _scanning(source: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise damaged(source, error) from error


def _sentence_start(source: str) -> str:
    return source.capitalize() if source == FRAME else source
