"""A file's cells as text, before any column has a type."""

from dataclasses import dataclass

import polars as pl

from connectors.tables.table import Table

# Marks that are missing values in any column of a text file.
MISSING = ("", "NA", "N/A", "n/a", "NULL", "null", "Null", "NaN", "nan", "#N/A", "<NA>", "\\N")
# These could be a category, so they are missing only among numbers, dates and flags. Any case.
_MISSING_VALUE = [
    *(mark.lower() for mark in MISSING),
    "none",
    "nil",
    "nat",
    "n.a.",
    "-",
    "--",
    ".",
    "?",
    "\u2013",
    "\u2014",
]


@dataclass(frozen=True)
class Cells:
    """`table` holds text. `point` says how far the format vouches that the point in 1.234 is a decimal point:
    2 where it stores numbers as numbers, 1 in comma-separated text, and otherwise 0."""

    table: Table
    point: int


def trimmed(text: pl.Series) -> pl.Series:
    """Text without the spaces around it, or the guards that keep a spreadsheet from taking it for a formula."""
    text = text.str.strip_chars()
    if text.str.starts_with("=").any() or text.str.starts_with("'").any():
        text = text.str.replace(r'^="(.*)"$', "$1").str.replace(r"^'([=+\-@]|\d+$)", "$1")
    return text


def is_missing_value(text: pl.Series) -> pl.Series:
    """Which trimmed cells stand for no number, date or flag."""
    return text.str.to_lowercase().is_in(_MISSING_VALUE).fill_null(True)


def without_empty_rows(frame: pl.DataFrame, origin: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    blank = pl.all().str.strip_chars().fill_null("") == ""
    if not frame[:, :1].select(blank).to_series().any():
        return frame, origin
    kept = ~frame.select(pl.all_horizontal(blank)).to_series()
    return frame.filter(kept), origin.filter(kept)


def lines_of(data: bytes) -> pl.Series:
    return pl.Series([data.removesuffix(b"\n")]).cast(pl.String).str.split("\n").explode()
