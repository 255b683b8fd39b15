"""Dates as people write them."""

import re
from contextlib import suppress
from datetime import date, timedelta

import polars as pl

from connectors.tables.cells import is_missing_value

ORDERS = ("dmy", "mdy", "ymd")
_FIRST_YEAR, _LAST_YEAR = 1900, 2199
_PIVOT = 69  # As in POSIX: 68 is 2068, and 69 is 1969.
# Where an event has not happened, databases write zeros or the year 9999, a spreadsheet shows zero as 0 January 1900,
# and SAS and Stata have missing values such as .A.
_NEVER = (
    r"^(0|0\.0|0000-00-00|0{8}|99991231(\.0)?|9999[-/.]\d\d[-/.]\d\d|\d\d?[-/. ]?(\d\d?|[a-z]{3})[-/. ]9999"
    r"|\d\d[a-z]{3}9999|0?0[/.]0?1[/.]1900|0?1/0?0/1900|1900-01-00|1899-12-3[01]|\.[a-z_])$"
)
_TIME = (
    r"(?:t|,?\s+|:)(?:[01]?\d|2[0-3]):[0-5]\d(?::[0-6]\d(?:[.,]\d+)?)?(?:\s*[ap]\.?m\.?)?"
    r"\s*(?:z|[a-z]{2,4}t|utc)?\s*(?:[-+]\d\d?(?::?\d\d)?)?(?:\s*\[[\w/+-]+\])?$|t\d{6}(?:z|[-+]\d{4})?$"
)
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: number for number, name in enumerate(_NAMES.split(), 1) for length in (3, 4, 9)}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+")
_PIECES = re.compile(r"[a-z]+|[0-9]+")
_SHAPE = re.compile(r"[a-z0-9]+(?:[-/., ]+[a-z0-9]+){0,2}\.?")
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
_QUARTER = re.compile(r"(\d{4})[-/. ]?q([1-4])|(?:q([1-4])|([1-4])q)[-/. ]?(\d{4}|\d\d)")
_NUMBER = re.compile(r"([0-9]{5,13})(?:[.,]([0-9]+))?")
_EXCEL_EPOCH, _UNIX_EPOCH = date(1899, 12, 30), date(1970, 1, 1)


def read_spellings(counts: pl.DataFrame, last_day: bool = False) -> pl.DataFrame:
    """The rows of a `tally` that are not missing, with their date under each of the `ORDERS`.

    A timestamp gives the day that it shows, whatever its zone. A month or a quarter gives its first day, or its
    `last_day`.
    """
    clean = counts["clean"].str.to_lowercase()
    if clean.str.contains(":|t[0-9]").any():
        clean = clean.str.replace(_TIME, "")
    counts = counts.with_columns(clean=clean).filter(~is_missing_value(clean) & ~clean.str.contains(_NEVER))
    days = counts["clean"].unique()
    schema = dict.fromkeys(ORDERS, pl.Date)
    readings = pl.DataFrame([_readings(day) for day in days], schema=schema, orient="row")
    if last_day:
        more = pl.Series([_months_spanned(day) for day in days], dtype=pl.Int8)
        end = pl.all().dt.offset_by(pl.format("{}mo", more - 1)).dt.month_end()
        readings = readings.select(pl.when(more > 0).then(end).otherwise(pl.all()))
    return counts.join(readings.with_columns(clean=days), on="clean")


def _months_spanned(text: str) -> int:
    """3 for a quarter, 1 for a month, and 0 for a day."""
    if _QUARTER.fullmatch(text):
        return 3
    if number := _NUMBER.fullmatch(text):
        return int(len(number[1]) == 6)
    return int(len([piece for piece in _PIECES.findall(_ORDINAL.sub("", text)) if piece != "m"]) == 2)


def _readings(text: str) -> tuple[date | None, ...]:
    if number := _NUMBER.fullmatch(text):
        return (_from_number(number[1], fraction=bool((number[2] or "").strip("0"))),) * 3
    if quarter := _QUARTER.fullmatch(text):
        year, own = quarter[1] or quarter[5], int(quarter[2] or quarter[3] or quarter[4])
        return (_date(year, str(3 * own - 2), "1"),) * 3
    text = _ORDINAL.sub("", _WEEKDAY.sub("", text))
    if len(text) > 30 or not _SHAPE.fullmatch(text):
        return (None,) * 3
    pieces = _PIECES.findall(text)
    if len(pieces) == 3 and all(piece.isdigit() for piece in pieces) and len(pieces[0]) <= 2:
        first, second, third = pieces
        year_first = _date(first, second, third) if len(third) <= 2 else None
        return _date(third, second, first), _date(third, first, second), year_first
    return (_from_pieces(pieces),) * 3


def _from_pieces(pieces: list[str]) -> date | None:
    match [str(_MONTHS.get(piece, piece)) for piece in pieces], [piece in _MONTHS for piece in pieces]:
        case [year, "m", month], _:
            return _date(year, month, "1")
        case [year, month, day], _ if len(year) == 4:
            return _date(year, month, day)
        case ([day, month, year], [False, True, False]) | ([month, day, year], [True, False, False]):
            return _date(year, month, day)
        case [year, month], _ if len(year) == 4:
            return _date(year, month, "1")
        case [month, year], [named, False] if named or len(year) == 4:
            return _date(year, month, "1")
    return None


def _from_number(digits: str, fraction: bool) -> date | None:
    """Counts are read here only in a column that no flag names as dates; `date_numbers` has spelt out the others."""
    length = len(digits)
    if length == 5:
        return _EXCEL_EPOCH + timedelta(int(digits)) if 10_000 <= int(digits) < 80_000 else None
    if length >= 9:  # Unix time, in seconds or milliseconds.
        day = _UNIX_EPOCH + timedelta(int(digits) // (86_400 if length <= 10 else 86_400_000))
        return day if day.year <= _LAST_YEAR else None
    if length == 6 and not fraction:
        return _date(digits[:4], digits[4:], "1") or _date(digits[2:], digits[:2], "1")
    return _date(digits[:4], digits[4:6], digits[6:]) if length == 8 and not fraction else None


def _date(year: str, month: str, day: str) -> date | None:
    with suppress(ValueError):
        full = int(year) + (len(year) == 2) * (2000 if int(year) < _PIVOT else 1900)
        if _FIRST_YEAR <= full <= _LAST_YEAR and len(month) <= 2 and len(day) <= 2:
            return date(full, int(month), int(day))
    return None
