"""A file's cells as text, before any column has a type."""

import re
from dataclasses import dataclass
from enum import IntEnum

import polars as pl

from connectors.tables.table import Table

# What programs write for an empty cell: missing in any column of a text file.
MISSING = ("", "NA", "NULL", "null", "NaN", "nan", "#N/A", "<NA>", "\\N")
# What people write could be a category, so it is missing only among numbers, dates and flags.
_NO_VALUE = ("n/a", "n.a.", "none", "nil", "nat", "-", "--", ".", "?", "\u2013", "\u2014")
_TOTALS = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totale|totaal)\s*:?", re.IGNORECASE)


class Point(IntEnum):
    """How far a format vouches that the point in 1.234 is a decimal point."""

    DOUBTFUL = 0
    USUAL = 1  # Comma-separated text.
    STORED = 2  # Workbooks and JSON, which store numbers as numbers.


@dataclass(frozen=True)
class Cells:
    table: Table
    point: Point


def tally(text: pl.Series) -> pl.DataFrame:
    """Each distinct `text`, with its number of `rows`, and `clean` of what surrounds it."""
    counts = text.alias("text").value_counts(name="rows").drop_nulls()
    return counts.with_columns(clean=trimmed(counts["text"]))


def trimmed(text: pl.Series) -> pl.Series:
    """Text without the spaces around it, or the guards that keep a spreadsheet from taking it for a formula."""
    text = text.str.strip_chars()
    if text.str.starts_with("=").any() or text.str.starts_with("'").any():
        text = text.str.replace(r'^="(.*)"$', "$1").str.replace(r"^'([=+\-@]|[0-9]+$)", "$1")
    return text


def as_label(clean: pl.Series) -> pl.Series:
    """Trimmed cells as ids or levels: null for a missing mark, and without the .0 that pandas adds to whole numbers."""
    if clean.str.ends_with(".0").any():
        clean = clean.str.replace(r"^(-?[0-9]+)\.0$", "$1")
    return clean.set(clean.is_in(MISSING), None)


def is_missing_value(text: pl.Series) -> pl.Series:
    """Which trimmed cells stand for no number, date or flag."""
    return text.str.to_lowercase().is_in([mark.lower() for mark in (*MISSING, *_NO_VALUE)]).fill_null(True)


def without_empty_rows(frame: pl.DataFrame, origin: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    blank = pl.all().str.strip_chars().fill_null("") == ""
    if not frame[:, :1].select(blank).to_series().any():
        return frame, origin
    kept = ~frame.select(pl.all_horizontal(blank)).to_series()
    return frame.filter(kept), origin.filter(kept)


def without_totals(table: Table) -> Table:
    """Reject a file's last row if it is a spreadsheet's line of totals, which would otherwise pass for a loan."""
    frame, sources = table.frame, table.origin["source"].to_physical()
    rows = []
    for row in sources.ne_missing(sources.shift(-1)).arg_true() if frame.width else ():
        name, label = next(((name, cell) for name, cell in frame.row(row, named=True).items() if cell), ("", ""))
        if _TOTALS.fullmatch(str(label).strip()) and (frame[name] == label).sum() <= sources.n_unique():
            rows.append(row)
    if not rows:
        return table
    return table.without(pl.int_range(frame.height, eager=True).is_in(rows), "This is a line of totals. Remove it.")


def lines_of(data: bytes) -> pl.Series:
    return pl.Series([data.removesuffix(b"\n")]).cast(pl.String).str.split("\n").explode()
