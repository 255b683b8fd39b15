"""Data frames and arrays from the caller, whose types are taken at their word."""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import polars as pl

from connectors.errors import InputError
from connectors.tables.categories import as_categories
from connectors.tables.inference import is_text_for_its_words
from connectors.tables.limits import MAX_NESTING, check_columns, nested_too_deeply
from connectors.tables.names import check_names, find_columns, nested_name
from connectors.tables.numbers import finite, numbers_in
from connectors.tables.words import tell_of_words, words_in

FRAME = "the data frame"
_ROWS_WORTH_THREADS = 50_000
_Column = TypeVar("_Column")
_Result = TypeVar("_Result")


def as_features(table: Any, categorical: Sequence[str] = (), *, tell: bool = False) -> pl.DataFrame:
    """A pandas or polars frame, or an array, as numeric and Categorical columns. Text is categories,
    unless it is numbers with words among them.

    An array's columns are named x0, x1 and so on. Dates become days since 1970. With `tell`, words among numbers are
    warned of.

    >>> as_features(pl.DataFrame({"fico": [700], "state": ["TX"], "zone": [3]}), categorical=["zone"]).dtypes
    [Int64, Categorical, Categorical]
    """
    frame = to_polars(table)
    check_names(frame.columns, FRAME.capitalize())
    named = set(find_columns(frame.columns, categorical, FRAME.capitalize()))

    def typed(column: pl.Series) -> pl.Series:
        if column.name not in named and column.dtype == pl.String and is_text_for_its_words(column):
            numbers, faults = numbers_in(column)
            if not faults.count():
                if tell:
                    tell_of_words(column.name, words_in(numbers.to_numpy()))
                return numbers
        column = as_categories(column) if column.name in named else as_feature(column)
        return column.to_physical() if column.dtype == pl.Date else column

    return pl.DataFrame(by_column(typed, frame.get_columns(), frame.height))


def by_column(work: Callable[[_Column], _Result], columns: Sequence[_Column], rows: int) -> list[_Result]:
    """`work` on each column; on every core, if they are long enough to pay for the threads."""
    if rows < _ROWS_WORTH_THREADS:
        return list(map(work, columns))
    with ThreadPoolExecutor(pl.thread_pool_size()) as threads:
        return list(threads.map(work, columns))


def as_feature(column: pl.Series) -> pl.Series:
    """A typed column as numbers, dates or categories, copied only if it must be."""
    if column.dtype.is_decimal():
        return column.cast(pl.String).cast(pl.Float64)  # By way of text, for the bits that a CSV file would give.
    if column.dtype.is_numeric():
        return finite(column)
    if column.dtype == pl.Null:
        return column.cast(pl.Float64)
    if column.dtype in (pl.Date, pl.Datetime):
        return column.dt.date()
    return as_categories(column)


def to_polars(table: Any) -> pl.DataFrame:
    if isinstance(table, pl.DataFrame):
        return table
    if isinstance(table, pl.LazyFrame):
        return table.collect()
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(table, pandas.DataFrame):
        check_names(map(str, table.columns), FRAME.capitalize())
        return pl.DataFrame([_from_pandas(column).alias(str(name)) for name, column in table.items()])
    if hasattr(table, "column_names"):
        return pl.DataFrame(table)
    if hasattr(table, "toarray"):
        raise InputError("A sparse matrix is not supported. Give a dense one, from its toarray().")
    array = np.asarray(table, dtype=object if isinstance(table, list) else None)
    if array.ndim != 2 or array.dtype.kind == "c":
        raise InputError(
            f"Expected a data frame, or a 2D array of real numbers or text, not {type(table).__name__} "
            f"of {array.dtype} with shape {array.shape}. Reshape your data to a row for each loan."
        )
    convert = _from_objects if array.dtype == object else pl.Series
    return pl.DataFrame([convert(column).alias(f"x{index}") for index, column in enumerate(array.T)])


def flat_columns(schema: pl.Schema, source: str) -> dict[str, pl.Expr]:
    """How to select each column, with the members of structs as columns of their own."""

    def members(name: str, column: pl.Expr, dtype: Any, depth: int) -> Iterator[tuple[str, pl.Expr]]:
        if not isinstance(dtype, pl.Struct):
            yield name, column.alias(name)
        elif depth >= MAX_NESTING:
            raise nested_too_deeply(source)
        else:
            for index, field in enumerate(dtype.fields):
                yield from members(nested_name(name, field.name), column.struct[index], field.dtype, depth + 1)

    columns = [
        member
        for index, (name, dtype) in enumerate(schema.items())
        if not name.startswith("__index_level_")  # pandas' row numbers.
        for member in members(name, pl.nth(index), dtype, 1)
    ]
    check_columns(len(columns), source)
    check_names((name for name, _ in columns), source)
    return dict(columns)


def _from_pandas(column: Any) -> pl.Series:
    kind = str(column.dtype)
    if kind.startswith("period"):
        column = column.dt.to_timestamp()
    elif kind == "category":
        levels = as_categories(_from_objects(column.cat.categories.astype(object)))
        codes = pl.Series(column.cat.codes.to_numpy())
        return levels.gather(codes.set(codes < 0, None))
    try:
        return pl.Series(column)
    except (TypeError, ValueError, OverflowError, NotImplementedError):
        return _from_objects(column.astype(object).where(column.notna(), None))


def _from_objects(values: Any) -> pl.Series:
    """Python objects as a column: of numbers if all are numbers, and otherwise of text."""
    plain = [None if isinstance(value, float) and value != value else value for value in values]
    if all(value is None or isinstance(value, int | float | np.number) for value in plain):
        return pl.Series(plain, strict=False)
    return pl.Series([_spelt(value) for value in plain], dtype=pl.String)


def _spelt(value: Any) -> str | None:
    if isinstance(value, bool | np.bool_ | float):
        return str(value).lower().removesuffix(".0")
    return None if value is None else str(value)
