"""Each loan's sampling hash: a random number that follows from its id and the seed, and from nothing else.

Hashes decide which loans join a sample, and order the loans of one day. polars' own hash may change from release to
release, and a rerun must give the same models, so this one is made here.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

Hashes = NDArray[np.uint64]

#: Where the ledger holds a tape's rows, these bits of a row's hash are its loan's.
LOAN_BITS = np.uint64(0xFF)

_KEEP_BYTES = np.array([2 ** (8 * count) - 1 for count in range(9)], dtype=np.uint64)


def sampling_hashes(ids: pl.Series, seed: int) -> Hashes:
    text = ids.rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())
    _, offsets, data = text.buffers()
    starts = np.frombuffer(offsets, np.int64, len(ids) + 1, 8 * text.offset)
    lengths, padded = starts[1:] - starts[:-1], bytes(data) + bytes(8)
    # Eight bytes at every offset, so that one look-up reads a word of each id.
    words = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))
    hashed: Hashes = lengths.astype(np.uint64) + _mixed(np.array([seed + 1], dtype=np.uint64))
    shortest, longest = int(lengths.min(initial=2**31)), int(lengths.max(initial=0))
    for at in range(0, longest, 8):
        if shortest == longest:
            hashed = _mixed(hashed ^ (words[starts[0] + at :: longest][: len(ids)] & _KEEP_BYTES[min(8, longest - at)]))
        else:
            rows = slice(len(ids)) if shortest > at else np.flatnonzero(lengths > at)
            word = words[starts[rows] + at] & _KEEP_BYTES.take(lengths[rows] - at, mode="clip")
            hashed[rows] = _mixed(hashed[rows] ^ word)
    return hashed


def _mixed(values: Hashes) -> Hashes:
    """The finaliser of SplitMix64: each bit in flips about half of the bits out."""
    values = (values ^ (values >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> 27)) * np.uint64(0x94D049BB133111EB)
    return np.bitwise_xor(values, values >> 31)
