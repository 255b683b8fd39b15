"""Arrears and statuses, as lenders write them."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import polars as pl

from connectors.tables import as_categories

DAYS_A_MONTH = 30
_UNKNOWN = {"xx", "x", "unknown", "unk", "?"}
_UP_TO_DATE = {"c", "current", "up to date", "performing"}
# 45, 03, 1,0, 90+, >=90, 30-59, 30 to 59 days, DPD 60: a band stands for its lower end.
_ARREARS = re.compile(r"(?:dpd ?|>=? ?)?(-?\d+(?:[.,]\d+)?) ?(?:\+|(?:-|\u2013|to) ?\d+)? ?(?:days?|months?|dpd)?\+?")


def status_key(status: str) -> str:
    """One spelling for a status, whatever its case and however a spreadsheet treated 01."""
    text = " ".join(status.casefold().split())
    return str(int(number[1])) if (number := re.fullmatch(r"(\d+)(?:[.,]0+)?", text)) else text


def has_status(column: pl.Series, statuses: Sequence[str]) -> pl.Series:
    keys = set(map(status_key, statuses))
    return _by_level(column, lambda level: status_key(level) in keys, False, np.bool_)


def is_unknown(column: pl.Series) -> pl.Series:
    return _by_level(column, lambda level: status_key(level) in _UNKNOWN, False, np.bool_)


def arrears_in(column: pl.Series) -> pl.Series:
    """In the column's own unit; null where they are unknown. A payment ahead of time is no arrears."""
    if not column.dtype.is_numeric():
        column = _by_level(column, _arrears, np.nan, np.float32)
    return column.cast(pl.Float32).fill_nan(None).clip(0)


def _arrears(level: str) -> float:
    text = status_key(level)
    if number := _ARREARS.fullmatch(text):
        return float(number[1].replace(",", "."))
    return 0 if text in _UP_TO_DATE else np.nan


def _by_level(column: pl.Series, reading: Callable[[str], Any], if_null: Any, dtype: type) -> pl.Series:
    """Each distinct value is read once."""
    column = as_categories(column)
    codes = column.to_physical()
    levels = column.unique().drop_nulls()
    own = levels.to_physical().to_numpy()
    table: np.ndarray = np.full(int(own.max(initial=0)) + 2, if_null, dtype)
    table[own] = [reading(level) for level in levels]
    return pl.Series(table.take(codes.fill_null(len(table) - 1).to_numpy()))
