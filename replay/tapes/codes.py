"""Arrears and statuses, as lenders write them."""

import re
from collections.abc import Iterable
from functools import reduce
from operator import or_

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


class Statuses:
    """A column of them. Each distinct one is read once."""

    def __init__(self, column: pl.Series) -> None:
        self._column = as_categories(column)
        self._levels = self._column.unique().drop_nulls()

    def among(self, statuses: Iterable[str]) -> pl.Series:
        keys, codes = set(map(status_key, statuses)), self._levels.to_physical()
        chosen = [code for code, name in zip(codes, self._levels, strict=True) if status_key(name) in keys]
        # A few comparisons are quicker than a look-up.
        found = [self._column.to_physical().eq_missing(code) for code in chosen]
        return reduce(or_, found) if found else pl.repeat(False, len(self._column), eager=True)

    def unknown(self) -> pl.Series:
        return self.among(_UNKNOWN)


def arrears_in(column: pl.Series) -> pl.Series:
    """In the column's own unit; null where they are unknown. A payment ahead of time is no arrears."""
    if not column.dtype.is_numeric():
        levels = (column := as_categories(column)).unique().drop_nulls()
        days = pl.Series([_arrears(level) for level in levels], dtype=pl.Float32)
        codes = levels.to_physical().to_numpy()
        table = pl.repeat(None, int(codes.max(initial=0)) + 1, dtype=pl.Float32, eager=True).scatter(codes, days)
        column = table.gather(column.to_physical())
    days = column.cast(pl.Float32).clip(0)
    return days.fill_nan(None) if column.dtype.is_float() else days


def _arrears(level: str) -> float | None:
    text = status_key(level)
    if number := _ARREARS.fullmatch(text):
        return float(number[1].replace(",", "."))
    return 0 if text in _UP_TO_DATE else None
