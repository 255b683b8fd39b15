"""The messages of one poll, in columns."""

from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from connectors.kafka.bulk import Bulk

# On the last message of a published history: the day up to which its outcomes are known.
AS_OF_HEADER = "vintage-engine.as-of"


@dataclass
class Messages:
    """`spans` gives the rows of each partition. `newest_time` is the latest timestamp, in seconds since 1970."""

    topic: str
    spans: dict[int, slice] = field(default_factory=dict)
    offsets: list[int] = field(default_factory=list)
    keys: list[bytes | None] = field(default_factory=list)
    payloads: list[bytes | None] = field(default_factory=list)
    as_of: date | None = None
    newest_time: float = 0.0

    def __len__(self) -> int:
        return len(self.offsets)

    def add(self, partition: int, records: list[Any], stop: float) -> None:
        """Take in a partition's records from the client, up to the offset `stop`."""
        start = len(self)
        for record in records:
            bulk = record.value if type(record.value) is Bulk else Bulk([record.offset], [record.key], [record.value])
            self.offsets += bulk.offsets
            self.keys += bulk.keys
            self.payloads += bulk.payloads
            self.newest_time = max(self.newest_time, record.timestamp / 1000)
            if record.headers and record.offset < stop:
                self._note_as_of(dict(record.headers).get(AS_OF_HEADER) or b"")
        end = bisect_left(self.offsets, stop, start)
        del self.offsets[end:], self.keys[end:], self.payloads[end:]
        if end > start:
            self.spans[partition] = slice(start, end)

    def next_offsets(self) -> dict[int, int]:
        return {partition: self.offsets[span.stop - 1] + 1 for partition, span in self.spans.items()}

    def origin(self) -> pl.DataFrame:
        """Each message's `source`, which is TOPIC/PARTITION, and `position`, which is its offset."""
        sources = pl.Series([f"{self.topic}/{partition}" for partition in self.spans], dtype=pl.Categorical)
        rows = np.repeat(np.arange(len(sources)), [span.stop - span.start for span in self.spans.values()])
        return pl.DataFrame({"source": sources.gather(rows), "position": pl.Series(self.offsets, dtype=pl.Int64)})

    def _note_as_of(self, text: bytes) -> None:
        with suppress(ValueError):
            self.as_of = max(date.fromisoformat(text.decode()), self.as_of or date.min)
