"""From loan ids to rows, a whole batch at a time.

An open-addressing hash table that holds a 128-bit digest of each id instead of its text. Among a billion loans,
the chance that any two share a digest is under one in 10^20. One half of a digest gives its first slot, and the
other its step to the next, so that crowds do not form and a batch is done in few rounds.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.loop.book.columns import Column

Rows = NDArray[np.int32]
Digests = NDArray[np.int64]

ABSENT = -1
# While memory is no concern the table is kept emptier, so that a batch is done in fewer rounds.
_SPARSE_UP_TO = 2**21
_AT_A_TIME = 2**16
# The two halves of a digest lie side by side, so that one visit to memory reads both.
_DIGEST = np.dtype("V16")
_HALVES = [pl.col("id").hash(seed).alias(str(seed)) for seed in (1, 2)]


def digests(ids: pl.Series) -> Digests:
    return np.column_stack([half.to_numpy() for half in ids.to_frame("id").select_seq(_HALVES)]).view(np.int64)


def _same(left: Digests, right: Digests) -> NDArray[np.bool_]:
    return (left == right).view(np.uint16).ravel() == 0x0101


def _next(slot: NDArray[np.int64], own: Digests, mask: int) -> NDArray[np.int64]:
    """An odd step visits every slot."""
    return (slot + (own[:, 1] | 1)) & mask


class LoanIndex:
    def __init__(self) -> None:
        self._slots = np.full(1 << 13, ABSENT, dtype=np.int32)
        self._stored = Column(_DIGEST)

    @property
    def _digests(self) -> Digests:
        return self._stored.values.view(np.int64).reshape(-1, 2)

    def expect(self, loans: int) -> None:
        """Make room for this many loans in all."""
        self._stored.expect(loans)
        self._make_slots(loans, 1)

    def _make_slots(self, loans: int, growth: int) -> None:
        wanted = loans * (2 if loans > _SPARSE_UP_TO else 4)
        if wanted > len(self._slots):
            self._slots = np.full(max(growth * len(self._slots), 1 << wanted.bit_length()), ABSENT, dtype=np.int32)
            self._place(0)

    def find(self, wanted: Digests) -> Rows:
        """Each id's row, or `ABSENT`."""
        if not len(self._stored.values):
            return np.full(len(wanted), ABSENT, dtype=np.int32)
        if len(wanted) > _AT_A_TIME:
            return np.concatenate([self.find(wanted[at : at + _AT_A_TIME]) for at in range(0, len(wanted), _AT_A_TIME)])
        stored, mask = self._digests, len(self._slots) - 1
        slot = wanted[:, 0] & mask
        found = rows = self._slots.take(slot)
        asking = np.arange(len(wanted))
        while len(others := ((rows != ABSENT) & ~_same(stored.take(rows, axis=0), wanted)).nonzero()[0]):
            asking, wanted = asking.take(others), wanted.take(others, axis=0)
            slot = _next(slot.take(others), wanted, mask)
            found[asking] = rows = self._slots.take(slot)
        return found

    def enter(self, new: Digests) -> bool:
        """Give the next rows to these ids. If any is here already, or is given twice, enter none and say False."""
        first = len(self._stored.values)
        self._make_slots(first + len(new), 4)
        self._stored.extend(len(new), new.view(_DIGEST).ravel())
        if not (entered := self._place(first)):
            self._stored.values = self._stored.values[:first]
        return entered

    def _place(self, first: int) -> bool:
        """Find slots for the rows from `first` on; or free them again, if a digest meets its equal."""
        stored, slots, mask = self._digests, self._slots, len(self._slots) - 1
        for start in range(first, len(stored), _AT_A_TIME):
            own = stored[start : start + _AT_A_TIME]
            rows, slot = np.arange(start, start + len(own), dtype=np.int32), own[:, 0] & mask
            while True:
                holder = slots.take(slot)
                slots[slot] = np.where(holder == ABSENT, rows, holder)
                holder = slots.take(slot)
                if not len(lost := (holder != rows).nonzero()[0]):
                    break
                rows, own = rows.take(lost), own.take(lost, axis=0)
                if _same(stored.take(holder.take(lost), axis=0), own).any():
                    self._free(first)
                    return False
                slot = _next(slot.take(lost), own, mask)
        return True

    def _free(self, first: int) -> None:
        """A row lies before the first empty slot on its digest's path, so every path is walked before any is cut."""
        own, mask = self._digests[first:], len(self._slots) - 1
        slot, freed = own[:, 0] & mask, []
        while len(slot):
            holder = self._slots.take(slot)
            freed.append(slot[holder >= first])
            own = own[holder != ABSENT]
            slot = _next(slot[holder != ABSENT], own, mask)
        self._slots[np.concatenate(freed)] = ABSENT
