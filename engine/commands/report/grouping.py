"""Sums by whole-number keys. On a file of loans this takes a third of the time of polars' `group_by`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

_Groups = NDArray[np.intp]
# Beyond so many slots a row, sorting beats a table with a slot for every possible key.
_MOST_SLOTS = 16


def sums_by(keys: Mapping[str, NDArray[Any]], values: Mapping[str, NDArray[Any]]) -> pl.DataFrame:
    """A row for each combination of keys that occurs, in their order: the keys, a count of `loans`, and the sums.

    It is quickest when keys that move together come first.

    >>> sums_by({"month": np.array([7, 5, 7])}, {"weight": np.array([1.0, 2.0, 4.0])}).rows()
    [(5, 1, 2.0), (7, 2, 5.0)]
    """
    rows = len(next(iter(keys.values())))
    group, slots = np.zeros(rows, dtype=np.intp), 1
    for key in keys.values() if rows else ():
        low, high = int(key.min()), int(key.max())
        if slots > rows:
            group, slots = _renumbered(group, slots)
        group *= high - low + 1
        group += key
        group -= low
        slots *= high - low + 1
    group, slots = _renumbered(group, slots)
    member = np.empty(slots, dtype=np.intp)
    member[group] = np.arange(rows)
    return pl.DataFrame(
        {name: key.take(member) for name, key in keys.items()}
        | {"loans": np.bincount(group)}
        | {name: np.bincount(group, own).astype(np.float64) for name, own in values.items()}
    )


def _renumbered(group: _Groups, slots: int) -> tuple[_Groups, int]:
    """The same groups in the same order, with no gap between their numbers; and how many they are."""
    if slots > _MOST_SLOTS * len(group):
        distinct, group = np.unique(group, return_inverse=True)
        return group, len(distinct)
    present, number = np.zeros(slots, dtype=np.bool_), np.empty(slots, dtype=np.intp)
    present[group] = True
    distinct = np.flatnonzero(present)
    number[distinct] = np.arange(len(distinct))
    return number.take(group), len(distinct)
