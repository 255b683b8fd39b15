"""From loan ids to rows, a whole batch at a time.

An open-addressing hash table that holds a 128-bit digest of each id instead of its text. Among a billion loans,
the chance that any two share a digest is under one in 10^20.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.ledger.columns import Column

Rows = NDArray[np.int32]
Digests = tuple[NDArray[np.int64], NDArray[np.int64]]

ABSENT = -1
# While memory is no concern the table is kept emptier, so that a batch is done in fewer rounds.
_SPARSE_UP_TO = 2**21
_DIGESTS = [pl.col("id").hash(seed).alias(str(seed)) for seed in (1, 2)]


def digests(ids: pl.Series) -> Digests:
    key, check = ids.to_frame("id").select_seq(_DIGESTS)
    return key.to_numpy().view(np.int64), check.to_numpy().view(np.int64)


class LoanIndex:
    def __init__(self) -> None:
        self._slots = np.full(1 << 13, ABSENT, dtype=np.int32)
        self._key, self._check = Column(np.int64), Column(np.int64)

    def find(self, wanted: Digests) -> Rows:
        """Each id's row, or `ABSENT`."""
        key, check = wanted
        found = np.full(len(key), ABSENT, dtype=np.int32)
        mask = len(self._slots) - 1
        asking, slot = np.arange(len(key)), key & mask
        while len(asking):
            rows = self._slots.take(slot)
            taken = np.flatnonzero(rows != ABSENT)
            asking, slot, rows = asking.take(taken), slot.take(taken), rows.take(taken)
            same = self._key.values.take(rows) == key.take(asking)
            hits = np.flatnonzero(same)
            if len(hits):
                same[hits] = self._check.values.take(rows.take(hits)) == check.take(asking.take(hits))
                found[asking.take(hits)] = np.where(same.take(hits), rows.take(hits), ABSENT)
            others = np.flatnonzero(~same)
            asking, slot = asking.take(others), (slot.take(others) + 1) & mask
        return found

    def add(self, new: Digests) -> None:
        """Give the next rows to ids that are distinct, and not here yet."""
        first = len(self._key.values)
        self._key.extend(len(new[0]), new[0])
        self._check.extend(len(new[1]), new[1])
        size = len(self._key.values)
        wanted = size * (2 if size > _SPARSE_UP_TO else 4)
        if wanted > len(self._slots):
            self._slots = np.full(max(4 * len(self._slots), 1 << wanted.bit_length()), ABSENT, dtype=np.int32)
            first = 0
        for start in range(first, size, 1 << 18):
            self._place(np.arange(start, min(size, start + (1 << 18)), dtype=np.int32))

    def _place(self, rows: Rows) -> None:
        mask = len(self._slots) - 1
        slot = self._key.values.take(rows) & mask
        while len(rows):
            holder = self._slots.take(slot)
            self._slots[slot] = np.where(holder == ABSENT, rows, holder)
            lost = np.flatnonzero(self._slots.take(slot) != rows)
            rows, slot = rows.take(lost), (slot.take(lost) + 1) & mask
