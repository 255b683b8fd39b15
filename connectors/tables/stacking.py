"""The same columns of several files, which need not agree on their types."""

import sys
from collections.abc import Sequence
from typing import Any

import polars as pl

from connectors.errors import InputError
from connectors.tables.frames import to_polars


def as_one_frame(batches: Sequence[Any], source: str) -> pl.DataFrame:
    """A source's batches as one frame. A named pandas index is a column, as in Parquet."""
    frames = [to_polars(_with_index_as_columns(each)) for each in batches]
    if len(frames) == 1:
        return frames[0]
    places = [f"batch {number} of {source}" for number in range(1, len(frames) + 1)]
    return pl.concat(with_one_type(frames, places), how="diagonal_relaxed")


def _with_index_as_columns(table: Any) -> Any:
    pandas = sys.modules.get("pandas")
    is_named = pandas and isinstance(table, pandas.DataFrame) and any(table.index.names)
    return table.reset_index(allow_duplicates=True) if is_named else table


def with_one_type(frames: Sequence[pl.DataFrame], sources: Sequence[str]) -> list[pl.DataFrame]:
    """The frames, once no column is numbers in one and categories in another. An empty column takes any type."""
    first: dict[str, tuple[pl.DataType, str]] = {}
    for frame, source in zip(frames, sources, strict=True):
        for column in frame:
            if column.count():
                dtype, where = first.setdefault(column.name, (column.dtype, source))
                if dtype != column.dtype and not (dtype.is_numeric() and column.dtype.is_numeric()):
                    raise InputError(
                        f"The column '{column.name}' is {dtype} in {where} but {column.dtype} in {source}. "
                        "Save it with one type, or name it in --categorical or --ignore."
                    )

    def retyped(column: pl.Series) -> pl.Series:
        if column.count():
            return column
        dtype, _ = first.setdefault(column.name, (column.dtype, ""))
        return pl.Series(column.name, dtype=dtype).clear(len(column))

    return [pl.DataFrame(map(retyped, frame)) if frame.width else frame for frame in frames]
