"""Excel and OpenDocument sheets."""

import logging
import re
import zipfile
import zlib
from pathlib import Path

import fastexcel
import polars as pl

from connectors.errors import InputError, suggestion
from connectors.tables.cells import Cells, Point, without_empty_rows
from connectors.tables.header import SEARCHED_ROWS, empty, find_header, name_columns
from connectors.tables.limits import MAX_SHEET_CELLS, check_columns, check_size
from connectors.tables.names import match_columns
from connectors.tables.sources import damaged
from connectors.tables.table import Table, numbered

_DIMENSION = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,8})"')
_FILLED_CELL = re.compile(rb'<c r="([A-Z]{1,3})(\d{1,8})"[^<>/]*>')
_CHUNK_BYTES = 1 << 22


def read_workbook(path: Path, sheet: str | None) -> Cells:
    try:
        _check_size(path)
        book = fastexcel.read_excel(path.read_bytes())
        name = _choose_sheet(book, sheet, path)
        cells = _text_of(book, name, path)
    except (fastexcel.FastExcelError, pl.exceptions.PolarsError, zipfile.BadZipFile, zlib.error, OSError) as error:
        if "password" in str(error).lower():
            raise InputError(f"{path} is protected by a password. Save a copy without one.") from error
        raise damaged(path, error) from error
    rows = cells.head(SEARCHED_ROWS).fill_null("").rows()
    index = find_header(rows, str(path))
    body = cells.slice(index + 1)
    frame, origin = without_empty_rows(body, numbered(str(path), index + 2, body.height))
    return Cells(Table(name_columns(frame, rows[index], str(path)), origin), Point.STORED)


def _check_size(path: Path) -> None:
    """A sheet is held as a full grid, so one stray cell far from the table could fill the memory."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), path.stat().st_size, str(path))
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                columns, rows = _extent(archive, name)
                if columns * rows > MAX_SHEET_CELLS:
                    raise InputError(
                        f"{path} has a sheet that reaches row {rows:,} and column {columns:,}, past the limit of "
                        f"{MAX_SHEET_CELLS:,} cells. Delete the cells outside the table, or save it as CSV."
                    )


def _extent(archive: zipfile.ZipFile, name: str) -> tuple[int, int]:
    """A sheet's columns and rows. Formatted empty cells can inflate the stated size, so a large one is checked."""
    with archive.open(name) as member:
        chunk = member.read(_CHUNK_BYTES)
        stated = _DIMENSION.search(chunk)
        if stated and _column_number(stated[1]) * int(stated[2]) <= MAX_SHEET_CELLS:
            return _column_number(stated[1]), int(stated[2])
        columns = rows = 0
        while chunk:
            if cells := _FILLED_CELL.findall(chunk):
                columns = max(columns, *map(_column_number, {letters for letters, _ in cells}))
                rows = max(rows, int(cells[-1][1]))
            chunk = member.read(_CHUNK_BYTES)
    return columns, rows


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _choose_sheet(book: fastexcel.ExcelReader, sheet: str | None, path: Path) -> str:
    """The sheet asked for, by name or number; otherwise the visible one with the most cells."""
    names = book.sheet_names
    if sheet is not None:
        if found := match_columns(names, [sheet]):
            return found[sheet]
        if sheet.isdecimal() and 1 <= int(sheet) <= len(names):
            return names[int(sheet) - 1]
        raise InputError(
            f"{path} has no sheet '{sheet}'.{suggestion(sheet, names)} Its sheets are: {', '.join(names)}."
        )
    if len(names) == 1:
        return names[0]
    sheets = (book.load_sheet(name, header_row=None, dtypes="string") for name in names)
    sizes = {one.name: one.total_height * one.width for one in sheets if one.visible == "visible" and one.width}
    if not sizes:
        raise empty(str(path))
    largest = max(sizes, key=sizes.__getitem__)
    if len(sizes) > 1:
        logging.getLogger(__name__).warning(
            "%s has the sheets %s. Only the largest, '%s', is read; --sheet chooses.", path, ", ".join(sizes), largest
        )
    return largest


def _text_of(book: fastexcel.ExcelReader, name: str, path: Path) -> pl.DataFrame:
    sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
    check_columns(sheet.width, str(path))
    text = sheet.to_polars()
    # fastexcel rounds a number to nine decimals as it spells it, so the full value comes from a second reading.
    numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    return pl.DataFrame(
        exact.cast(pl.String).zip_with((spelt.cast(pl.Float64, strict=False) != exact).fill_null(False), spelt)
        for spelt, exact in zip(text.iter_columns(), numbers.iter_columns(), strict=True)
    )
