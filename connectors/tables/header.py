"""Finding the header under a title, and naming the columns by it."""

import logging
import re
from collections import Counter
from collections.abc import Sequence

import polars as pl

from connectors.errors import InputError
from connectors.tables.limits import check_columns
from connectors.tables.names import check_names, column_key

SEARCHED_ROWS = 100
_VALUE = re.compile(r"[\W_]*\d[\d\W_TZ]*")
_UNNAMED = re.compile(r"(unnamed:_\d+)?")


def find_header(rows: Sequence[Sequence[str]], source: str) -> int:
    """The index of the header: the first row about as wide as the table that holds mostly words."""
    cells = [[cell.strip() for cell in row if cell.strip()] for row in rows]
    lengths = Counter(len(row) for row, filled in zip(rows, cells, strict=True) if filled)
    if not lengths:
        raise empty(source)
    usual = max(lengths, key=lambda length: (lengths[length], length))
    fullest = max(len(filled) for row, filled in zip(rows, cells, strict=True) if len(row) == usual)
    header, widest = None, 0
    for index, filled in enumerate(cells):
        if 2 * len(filled) <= fullest:
            continue
        values = sum(_VALUE.fullmatch(cell) is not None for cell in filled)
        # pandas and R leave the first name empty, over their row numbers.
        width = len(filled) + (not rows[index][0].strip())
        if width <= widest or widest >= fullest:
            continue
        if not values or (header is None and (2 * values < len(filled) or _is_numbered(filled))):
            header, widest = index, width
        elif header is not None or width >= fullest > 2:
            break  # The data have begun.
    if header is None:
        raise InputError(f"{source} has no header. Put the names of the columns in its first row.")
    return header


def _is_numbered(cells: Sequence[str]) -> bool:
    """Whether these are words and a run of numbers, as in id,2019,2020."""
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) <= 4]
    return 1 < len(numbers) < len(cells) and numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def name_columns(cells: pl.DataFrame, header: Sequence[str], source: str) -> pl.DataFrame:
    """The columns of `cells` under the header's names. Those without a name are left out."""
    check_columns(len(header), source)
    keys = [column_key(name) for name in header]
    named = []
    for number, (key, column) in enumerate(zip(keys, cells.iter_columns(), strict=True), 1):
        if not _UNNAMED.fullmatch(key):
            named.append(column.alias(key))
        elif (column.str.strip_chars() != "").any():
            logging.getLogger(__name__).warning(
                "Column %d of %s has no name, and is left out. To use it, name it in the header.", number, source
            )
    check_names((column.name for column in named), source)
    if not named:
        raise empty(source)
    return pl.DataFrame(named)


def empty(source: str) -> InputError:
    return InputError(f"{source} is empty. Give a table with a header and at least one row.")
