"""What a comparison keeps on disk while it works, so that memory holds one ledger at a time."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.errors import EngineError
from connectors.events import Events
from connectors.files import atomic, writing

_FRAMES = ("loans", "features", "outcomes")


@dataclass(frozen=True)
class Scratch:
    """The source's events by month, and arrays that hold a value for each row of the ledger.

    Every loop is fed the same events in the same order, so a row is the same loan in each contender's ledger.
    """

    path: Path

    def __getitem__(self, name: str) -> NDArray[Any]:
        return np.asarray(np.load(self.path / f"{name}.npy", mmap_mode="r"))

    def __contains__(self, name: str) -> bool:
        return (self.path / f"{name}.npy").exists()

    def save(self, name: str, values: NDArray[Any]) -> None:
        with atomic(self.path / f"{name}.npy") as scratch, scratch.open("wb") as file:
            np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(values))
            # Unlike `np.save`, this says why a write failed.
            file.write(values.data)

    def put_frame(self, name: str, frame: pl.DataFrame) -> None:
        path = self.path / "frames" / f"{name}.arrow"
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            frame.write_ipc(path, compression="lz4")

    def frame(self, name: str) -> pl.DataFrame:
        try:
            with (self.path / "frames" / f"{name}.arrow").open("rb") as file:
                return pl.read_ipc(file)
        except FileNotFoundError as error:
            raise EngineError(
                f"Cannot see {self.path}. Leave it alone while the comparison runs; with --cluster, give an --out "
                "that every worker sees under the same path."
            ) from error

    def put_events(self, number: int, events: Events) -> None:
        for part in _FRAMES:
            self.put_frame(f"{part}-{number}", getattr(events, part))

    def batches(self, months: tuple[date, ...]) -> Iterator[tuple[date, Events]]:
        for number, month in enumerate(months):
            yield month, Events(**{part: self.frame(f"{part}-{number}") for part in _FRAMES})  # type: ignore[arg-type]

    def drop_frames(self) -> None:
        shutil.rmtree(self.path / "frames", ignore_errors=True)
