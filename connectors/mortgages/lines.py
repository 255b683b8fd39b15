"""A block of text as arrays with an entry per line, and the monthly rows among them that need no parsing."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

SPARE_BYTES = 128
_FITS_IN_CACHE = 2**18


class Lines:
    """The lines in the first `size` bytes of `data`, which end with a newline and are followed by `SPARE_BYTES`."""

    def __init__(self, data: np.ndarray, size: int) -> None:
        self.data = data
        edges = [np.zeros(1, np.int64)]
        # A bit for each byte, set where it is a "|".
        self._separators = np.zeros(size // 64 + 3, "<u8").view(np.uint8)
        for start in range(0, size, _FITS_IN_CACHE):
            part = data[start : min(start + _FITS_IN_CACHE, size)]
            edges.append(np.flatnonzero(part == ord("\n")) + (start + 1))
            self._separators[start // 8 : (start + len(part) + 7) // 8] = np.packbits(
                part == ord("|"), bitorder="little"
            )
        self._edges = np.concatenate(edges)

    def __len__(self) -> int:
        return len(self._edges) - 1

    def widths(self) -> np.ndarray:
        """Each line's number of fields."""
        words, word = self._separators.view("<u8"), self._edges >> 6
        from_edge_on = np.bitwise_count(words[word] >> (self._edges & 63).view(np.uint64))
        return np.diff(np.cumsum(np.bitwise_count(words), dtype=np.int32)[word] - from_edge_on) + 1

    def text(self, numbers: np.ndarray) -> bytes:
        """The lines with these numbers, from 0, joined."""
        # Built on buffers: given a NumPy array, pyarrow would first spend half a second importing pandas.
        buffers = [None, pa.py_buffer(self._edges), pa.py_buffer(self.data)]
        wanted = pa.Array.from_buffers(pa.int64(), len(numbers), [None, pa.py_buffer(numbers.astype(np.int64))])
        taken = pc.take(pa.Array.from_buffers(pa.large_binary(), len(self), buffers), wanted)
        return taken.buffers()[2].slice(0, taken.total_values_length).to_pybytes()

    def uneventful(self, keep_last_balance: bool) -> np.ndarray:
        """Monthly rows that are current, end nothing, and are followed by a later month of the same loan.

        Some 19 rows in 20 are such, and finding them costs a fraction of parsing them. Only the usual spelling is
        recognised, as in `F05Q10000001|200502|169000.00|0|001|359||||`; any other is left to the parser.
        """
        starts = self._edges[:-1]
        head = _at(self.data, starts, "V24").view(_HEAD)
        month = head["month"].astype(np.uint64)
        same_loan = (head["id_start"][:-1] == head["id_start"][1:]) & (head["id_end"][:-1] == head["id_end"][1:])
        superseded = same_loan & (month[:-1] < month[1:])
        if keep_last_balance:
            superseded &= (head["balance"][1:] >= ord("1")) & (head["balance"][1:] <= ord("9"))

        bars = _at(self._separators, starts >> 3, "<u8") >> (starts & 7).view(np.uint64)
        usual = bars & (2**20 - 1) == 2**12 + 2**19  # an id of 12 characters, then a month of 6
        bars >>= 20
        to_status = np.bitwise_count(bars ^ (bars - 1))
        status = _at(self.data, starts + 20 + to_status, "<u4")
        current = (status & 0xFFFF == _number(b"0|")) | (status & 0xFFFFFF == _number(b"00|"))
        for _ in range(5):
            bars &= bars - 1  # drops the first separator left
        no_ending = (bars & -bars) << 1 & bars != 0  # the eighth and ninth separators touch
        return np.append(superseded & usual[1:], False) & usual & current & no_ending


_HEAD = np.dtype([("id_start", "u8"), ("id_end", "u4"), ("month", ">u8"), ("balance", "u1"), ("", "V3")])


def has_padding(text: bytes) -> bool:
    """Whether any field of these whole lines starts or ends with a space or a control character."""
    data = np.frombuffer(text, np.uint8)
    blanks = np.flatnonzero(data <= ord(" "))
    blanks = blanks[data[blanks] != ord("\n")]
    return bool(np.isin(data[np.concatenate([blanks - 1, blanks + 1])], list(b"|\n")).any())


def _at(data: np.ndarray, offsets: np.ndarray, dtype: Any) -> np.ndarray:
    """The values of `dtype` that start at these bytes."""
    return np.ndarray(len(data) - np.dtype(dtype).itemsize + 1, dtype, data, strides=(1,))[offsets]


def _number(text: bytes) -> int:
    return int.from_bytes(text, "little")
