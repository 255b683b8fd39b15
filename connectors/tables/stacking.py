"""The same columns of several files, which need not agree on their types."""

from collections.abc import Sequence

import polars as pl

from connectors.errors import InputError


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
