"""SAS data sets and transport files, and Stata files, as the cells that an export to CSV would hold."""

import logging
import re
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from connectors.errors import InputError
from connectors.tables.categories import as_text
from connectors.tables.cells import Cells, Point, without_empty_rows
from connectors.tables.header import empty, name_columns
from connectors.tables.limits import check_cells, check_columns
from connectors.tables.names import match_columns
from connectors.tables.sources import damaged
from connectors.tables.table import Table, numbered

# Each is the name of pyreadstat's reader. Stata files before version 13 start with a version and a byte order.
_STARTS = {
    "read_sas7bdat": re.compile(rb"\0{12}\xc2\xea\x81\x60\xb3\x14\x11\xcf"),
    "read_xport": re.compile(rb"HEADER RECORD\*{7}LIB"),
    "read_dta": re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0"),
}
_CPORT = b"**COMPRESSED** **COMPRESSED**"
_MEMBER, _ROWS = re.compile(rb"HEADER RECORD\*{7}MEMB"), re.compile(rb"HEADER RECORD\*{7}OBS")
_RECORD_BYTES = 80
_IS_BAD = re.compile(r"default|bad$|charged.off|written.off", re.IGNORECASE)
# By a column's display format: what its numbers count from 1960.
_UNITS = {
    "seconds": r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM\w*|EURDFDT|(E|B|IS)8601(D[TNZX]|LX)",
    "days": r"DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|QTRR?|WEEKDA(TE|TX|Y)|WEEK[UVW]|WORDDAT[EX]|YEAR|YYMON"
    r"|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|NLDATE\w*|EURDF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|(E|B|IS)8601DA"
    r"|%-?t?d.*",
    "milliseconds": r"%-?t[cC](?!(HH|Hh|hH|hh)[^CYDNmM]*(MM|mm)?[^CYDN]*$).*",
    "weeks": r"%-?tw.*",
    "months": r"%-?tm.*",
    "quarters": r"%-?tq.*",
    "half-years": r"%-?th.*",
}
_IN_A_DAY = {"days": 1, "seconds": 86_400, "milliseconds": 86_400_000}
_IN_A_YEAR = {"weeks": 52, "months": 12, "quarters": 4, "half-years": 2}
_DAYS_TO_1970, _DAYS_TO_9999 = 3_653, 2_936_185
_MOST_YEARS = 240

log = logging.getLogger(__name__)


def is_sas_or_stata(data: bytes) -> bool:
    return data.startswith(_CPORT) or any(start.match(data) for start in _STARTS.values())


def read_sas_or_stata(data: bytes, path: Path, encoding: str | None, head_only: bool, flags: Sequence[str]) -> Cells:
    """The columns named in `flags` keep their 0 and 1, whatever these are labelled."""
    if data.startswith(_CPORT):
        raise InputError(
            f"{path} was written by PROC CPORT, which only SAS can read. Give the .sas7bdat file, or one written "
            "by LIBNAME XPORT."
        )
    reader = next(name for name, start in _STARTS.items() if start.match(data))
    is_transport = reader == "read_xport"
    if is_transport and len(_MEMBER.findall(data)) > 1:
        raise InputError(f"{path} holds several data sets. Write the loans to a transport file of their own.")
    _, about = _parsed(reader, data, path, encoding, metadataonly=True)
    check_columns(len(about.column_names), str(path))
    check_cells(about.number_rows or 0, len(about.column_names), str(path))
    if (about.number_rows or 0) > len(data):
        raise damaged(path, f"it claims {about.number_rows:,} rows")
    if not about.column_names:
        raise empty(str(path))
    options = {"row_limit": int(head_only), **({} if is_transport else {"user_missing": True})}
    frame, about = _parsed(reader, data, path, encoding, disable_datetime_conversion=True, **options)
    stored = _transport_rows(data, about, len(frame), path) if is_transport and not head_only else None
    catalogue = _catalogue(path, encoding) if reader != "read_dta" else {}
    columns = []
    for number, name in enumerate(about.column_names):
        kind, form = about.readstat_variable_types[name], about.original_variable_types.get(name) or ""
        if kind == "string":
            text = _text(frame[name]).replace("", None)
        else:
            numbers, special = _numbers(frame[name]), _special(frame[name], stored, about, number)
            text = _spelt(numbers.cast(pl.Float32) if kind == "float" else numbers, special, form)
        # A catalogue's ranges come back as single values, so its labels serve only if they cover the column.
        labels = about.variable_value_labels.get(name) or catalogue.get(_format_name(form), {})
        if labels.keys() >= {0, 1} and (match_columns([name], flags) or _IS_BAD.match(labels[1])):
            labels = {}
        columns.append(_labelled(text, labels, in_part=reader == "read_dta").alias(str(number)))
    cells, origin = without_empty_rows(pl.DataFrame(columns), numbered(str(path), 1, len(frame)))
    return Cells(Table(name_columns(cells, about.column_names, str(path)), origin), Point.STORED)


def _parsed(reader: str, data: bytes, path: Path, encoding: str | None, **options: Any) -> tuple[Any, Any]:
    import pyreadstat

    try:
        return getattr(pyreadstat, reader)(BytesIO(data), encoding=encoding, **options)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, IndexError, OverflowError) as error:
        if not isinstance(error, UnicodeError) and not re.search("encoding|character set", str(error)):
            raise damaged(path, error) from error
        if encoding:
            raise InputError(
                f"{path} is damaged, or its text is not {encoding}. Name the right encoding with --encoding."
            ) from error
    parsed = _parsed(reader, data, path, "cp1252", **options)
    if not options.get("metadataonly"):
        log.warning("%s is not UTF-8, so it is read as Windows-1252. If that is wrong, give --encoding.", path)
    return parsed


def _transport_rows(data: bytes, about: Any, rows: int, path: Path) -> Any:
    """The bytes of each row. A transport file does not state their number, so a cut shows only in what is left over."""
    header = _ROWS.search(data)
    start, width = (header.start() if header else len(data)) + _RECORD_BYTES, sum(about.variable_storage_width.values())
    if len(data) % _RECORD_BYTES or start + rows * width > len(data) or data[start + rows * width :].strip(b" \0"):
        raise damaged(path, f"it ends within row {rows + 1:,}")
    return np.frombuffer(data, np.uint8, rows * width, start).reshape(rows, width)


def _text(column: Any) -> pl.Series:
    return pl.Series(column.astype("string[pyarrow]"))


def _numbers(column: Any) -> pl.Series:
    import pandas as pd

    return pl.Series(pd.to_numeric(column, errors="coerce").to_numpy(float), nan_to_null=True)


def _special(column: Any, transport_rows: Any, about: Any, number: int) -> pl.Series | None:
    """The letter of each special missing value, such as .A."""
    if transport_rows is not None:
        # pyreadstat drops these from a transport file, where the letter is a missing number's first byte.
        first = transport_rows[:, sum(list(about.variable_storage_width.values())[:number])]
        letters = {ord(letter): letter for letter in "ABCDEFGHIJKLMNOPQRSTUVWXYZ_"}
        return pl.Series(first).replace_strict(letters, default=None, return_dtype=pl.String)
    if known := about.missing_user_values.get(column.name):
        return _text(column.where(column.isin(known)))
    return None


def _spelt(numbers: pl.Series, special: pl.Series | None, form: str) -> pl.Series:
    unit = next((unit for unit, pattern in _UNITS.items() if re.fullmatch(pattern, _format_name(form))), None)
    if unit:
        return _dates(numbers, unit)
    return as_text(numbers) if special is None else as_text(numbers).fill_null("." + special)


def _format_name(form: str) -> str:
    """SAS's DATE9. is DATE, with a width. A Stata format stays as it is."""
    return form if form.startswith("%") else re.sub(r"\d*\.?\d*$", "", form.upper().lstrip("$"))


def _dates(numbers: pl.Series, unit: str) -> pl.Series:
    """A number that no date of this unit can be stays as it is, to be read or rejected like any other."""
    count = pl.lit(numbers).cast(pl.Float64).floor()
    if unit in _IN_A_DAY:
        days = count // _IN_A_DAY[unit]
        day = (pl.when(days.abs() < 365 * _MOST_YEARS).then(days) - _DAYS_TO_1970).cast(pl.Int32).cast(pl.Date)
        never = days.is_between(_DAYS_TO_9999 - 2, _DAYS_TO_9999 + 365)
    else:
        count = pl.when(count.abs() < _IN_A_YEAR[unit] * _MOST_YEARS).then(count).cast(pl.Int32)
        year, period, never = 1960 + count // _IN_A_YEAR[unit], count % _IN_A_YEAR[unit], pl.lit(False)
        if unit == "weeks":
            day = pl.date(year, 1, 1) + pl.duration(weeks=period)
        else:
            day = pl.date(year, 1 + period * (12 // _IN_A_YEAR[unit]), 1)
    return pl.select(pl.when(~never).then(day.cast(pl.String).fill_null(pl.lit(as_text(numbers))))).to_series()


def _labelled(text: pl.Series, labels: dict[Any, str], in_part: bool) -> pl.Series:
    codes = {code if isinstance(code, str) else f"{code:.15g}": label for code, label in labels.items() if label}
    if not codes or not (in_part or set(text.drop_nulls().unique()) <= codes.keys()):
        return text
    return text.replace(codes)


def _catalogue(path: Path, encoding: str | None) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels in a file of their own: one of the data set's name, or its library's."""
    for beside in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if beside.is_file():
            _, about = _parsed("read_sas7bcat", beside.read_bytes(), beside, encoding)
            return {_format_name(name): labels for name, labels in about.value_labels.items()}
    return {}
