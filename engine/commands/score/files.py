"""Writing scores as CSV, JSON Lines or Parquet, a piece at a time."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO

import polars as pl

from connectors.errors import InputError
from connectors.files import atomic
from connectors.tables.writing import csv_safe
from engine.commands.score.scores import PIECE_ROWS

Frames = Iterable[pl.DataFrame]


def file_writer(out: Path) -> Callable[[Frames], None]:
    """The name's ending gives the format. The file appears only when it is whole."""
    writers = {".csv": write_csv, ".jsonl": write_json_lines, ".parquet": _write_parquet}
    if (ending := out.suffix.lower()) not in writers:
        raise InputError(f"Cannot tell which format {out} should have. End its name in .csv, .parquet or .jsonl.")

    def write(frames: Frames) -> None:
        with atomic(out) as scratch, scratch.open("wb") as file:
            writers[ending](frames, file)

    return write


def write_csv(frames: Frames, file: IO[bytes]) -> None:
    pieces = (piece for frame in frames for piece in frame.iter_slices(PIECE_ROWS))
    for number, piece in enumerate(pieces):
        file.write(csv_safe(piece).write_csv(include_header=number == 0).encode())


def write_json_lines(frames: Frames, file: IO[bytes]) -> None:
    for frame in frames:
        for piece in frame.iter_slices(PIECE_ROWS):
            file.write(piece.write_ndjson().encode())


def _write_parquet(frames: Frames, file: IO[bytes]) -> None:
    from pyarrow.parquet import ParquetWriter

    tables = (frame.with_columns(pl.col(pl.Categorical).cast(pl.String)).to_arrow() for frame in frames)
    first = next(tables)
    with ParquetWriter(file, first.schema, compression="zstd") as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table.cast(first.schema))
