"""Writing a table for people and programs."""

import os
from pathlib import Path

import polars as pl

from connectors.errors import InputError
from connectors.files import atomic

_FORMULA = r"^(\s*[=+\-@]|[\t\r])"


def write_table(frame: pl.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write CSV or Parquet, by the path's ending. In CSV, text that a spreadsheet would run gets a leading `'`."""
    path = Path(path)
    ending = path.suffix.lower()
    if ending not in (".csv", ".parquet"):
        raise InputError(f"Cannot tell which format {path} should have. End its name in .csv or .parquet.")
    with atomic(path) as scratch:
        if ending == ".parquet":
            frame.write_parquet(scratch)
        else:
            csv_safe(frame).write_csv(scratch)


def csv_safe(frame: pl.DataFrame) -> pl.DataFrame:
    """A frame whose names and text no spreadsheet will take for formulas."""
    names = _guarded(pl.Series(frame.columns, dtype=pl.String))
    return pl.DataFrame(
        (_guarded(column.cast(pl.String)) if column.dtype in (pl.String, pl.Categorical, pl.Enum) else column).alias(
            name
        )
        for name, column in zip(names, frame.iter_columns(), strict=True)
    )


def _guarded(text: pl.Series) -> pl.Series:
    return text.str.replace(_FORMULA, "'$1")
