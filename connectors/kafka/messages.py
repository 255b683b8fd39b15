"""The messages of one poll, in columns."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import polars as pl

from connectors.kafka.batches import Batch
from connectors.kafka.cluster import Partition


@dataclass
class Messages:
    """`spans` gives the rows of each partition, and `next_offsets` where its reading goes on.

    `newest_time` is the latest timestamp, in seconds since 1970. `as_of` is what a publisher declared among them.
    """

    spans: dict[Partition, slice] = field(default_factory=dict)
    next_offsets: dict[Partition, int] = field(default_factory=dict)
    offsets: list[int] = field(default_factory=list)
    keys: list[bytes | None] = field(default_factory=list)
    payloads: list[bytes | None] = field(default_factory=list)
    as_of: date | None = None
    newest_time: float = 0.0

    def __len__(self) -> int:
        return len(self.offsets)

    def add(self, partition: Partition, batches: Iterable[Batch]) -> None:
        start = len(self)
        for batch in batches:
            self.offsets += batch.offsets
            self.keys += batch.keys
            self.payloads += batch.payloads
            self.next_offsets[partition] = batch.end
            self.newest_time = max(self.newest_time, batch.time / 1000)
            if batch.as_of:
                with suppress(ValueError):
                    self.as_of = max(date.fromisoformat(batch.as_of.decode()), self.as_of or date.min)
        if len(self) > start:
            self.spans[partition] = slice(start, len(self))

    def origin(self) -> pl.DataFrame:
        """Each message's `source`, which is TOPIC/PARTITION, and `position`, which is its offset."""
        sources = pl.Series(list(map(str, self.spans)), dtype=pl.Categorical)
        rows = np.repeat(np.arange(len(sources)), [span.stop - span.start for span in self.spans.values()])
        return pl.DataFrame({"source": sources.gather(rows), "position": pl.Series(self.offsets, dtype=pl.Int64)})
