"""Each loan's lot: a random number that follows from its id and the seed, and from nothing else.

Lots decide which loans join a sample, and order the loans of one day. polars' own hash may change from release to
release, and a rerun must give the same models, so this one is made here.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

Lots = NDArray[np.uint64]

_KEEP_BYTES = np.array([2 ** (8 * count) - 1 for count in range(9)], dtype=np.uint64)


def lots(ids: pl.Series, seed: int) -> Lots:
    text = ids.to_frame("id").select(
        pl.col("id").str.join("").cast(pl.Binary), length=pl.col("id").str.len_bytes().implode()
    )
    data, lengths = text["id"].item() + bytes(8), text["length"][0].to_numpy().astype(np.intp)
    # Eight bytes at every offset, so that one look-up reads a word of each id.
    words = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))
    starts = np.cumsum(lengths) - lengths
    lot: Lots = lengths.astype(np.uint64) + _mixed(np.array([seed + 1], dtype=np.uint64))
    for at in range(0, int(lengths.max(initial=0)), 8):
        rows = slice(None) if lengths.min() > at else np.flatnonzero(lengths > at)
        lot[rows] = _mixed(lot[rows] ^ (words[starts[rows] + at] & _KEEP_BYTES.take(lengths[rows] - at, mode="clip")))
    return lot


def _mixed(values: Lots) -> Lots:
    """The finaliser of SplitMix64: each bit in flips about half of the bits out."""
    values = (values ^ (values >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> 27)) * np.uint64(0x94D049BB133111EB)
    return np.bitwise_xor(values, values >> 31)
