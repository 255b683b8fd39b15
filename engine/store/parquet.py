"""A run folder's Parquet files."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl
import pyarrow as pa

from connectors.errors import InputError
from connectors.files import atomic

_TOO_WIDE_FOR_ARROW = (pl.Int128, pl.UInt128)


def write_frame(path: Path, frame: pl.DataFrame, *, public: bool = False) -> None:
    """Arrow writes it on one core, where polars would take the loop's too.

    Other programs read a `public` table's files as one, so its columns allow nulls whether they hold any or not.
    """
    import pyarrow.parquet as pq

    if wide := [name for name, dtype in frame.schema.items() if dtype in _TOO_WIDE_FOR_ARROW]:
        frame = frame.cast(dict.fromkeys(wide, pl.Float64))
    # As a stream, which is converted without the interpreter's lock; `to_arrow` would keep the loop waiting.
    stream = pa.RecordBatchReader.from_stream(frame.rechunk())
    schema = pa.schema(
        field.with_type(_with_plain_text(field.type)).with_nullable(public or column.has_nulls())
        for field, column in zip(stream.schema, frame, strict=True)
    )
    table = stream.cast(schema).read_all()
    # Finding the distinct values pays for a scorecard's figures, which repeat, but not for ids or whole numbers.
    coded = [field.name for field in schema if pa.types.is_dictionary(field.type) or pa.types.is_floating(field.type)]
    with atomic(path) as scratch, pa.OSFile(str(scratch), "wb") as file:
        pq.write_table(table, file, use_dictionary=coded, write_statistics=False, write_batch_size=2**15)


def write_quickly(path: Path, frame: pl.DataFrame) -> None:
    """For a tape's files, which are large."""
    with atomic(path) as scratch:
        frame.write_parquet(scratch, compression="snappy", statistics=False)


def _with_plain_text(dtype: pa.DataType) -> pa.DataType:
    """polars holds text as views, which not every reader of Parquet knows."""
    if pa.types.is_dictionary(dtype):
        return pa.dictionary(dtype.index_type, _with_plain_text(dtype.value_type), dtype.ordered)
    return pa.large_string() if pa.types.is_string_view(dtype) else dtype


def read_frame(path: Path, columns: Sequence[str] | None = None) -> pl.DataFrame:
    """A stored table, or those of `columns` that it has."""
    try:
        # Given a path, polars opens it for the footer and again for the rows, and a live run may replace it between.
        with path.open("rb") as file:
            scan = pl.scan_parquet(file)
            present = scan.collect_schema()
            if columns is not None and not columns:
                return pl.DataFrame(height=scan.select(pl.len()).collect().item())
            return (scan if columns is None else scan.select(name for name in columns if name in present)).collect()
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InputError(
            f"{path} is missing or damaged. Restore it from a copy, or run again into a new folder."
        ) from error
