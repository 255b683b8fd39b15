"""From a figure for each of many bins to a table that people can read."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import chain, pairwise

import numpy as np

from engine.core.protocols import Floats
from engine.stats.bins import Bins, Codes, Groups, Intervals
from engine.stats.woe import sums

#: More levels than this are put in bands of like risk.
MOST_GROUPS = 16
# In log-odds: no band is narrower, and neighbouring intervals that differ by less than the second are one.
_BAND, _SAME = 0.04, 1e-4


def coarsened(bins: Bins, woe: Floats, size: Floats, apart: Collection[str] = ()) -> tuple[Bins, Codes, Floats]:
    """Fewer bins, which of them each bin joins, and their mean `woe`. Levels in `apart` keep a group each."""
    if isinstance(bins, Intervals):
        kept = np.abs(np.diff(woe[: len(bins.cuts) + 1])) > _SAME
        into = np.concatenate([[0], kept, np.ones(len(bins) - len(kept) - 1, dtype=np.intp)]).cumsum()
        bins = replace(bins, cuts=tuple(cut for cut, keep in zip(bins.cuts, kept.tolist(), strict=True) if keep))
    elif len(bins.groups) <= MOST_GROUPS:
        return bins, np.arange(len(bins)), woe
    else:
        bins, into = _banded(bins, woe[: len(bins.groups)], apart)
    size = size + 1e-9 * size.sum()
    return bins, into, sums(into, size * woe) / sums(into, size)


def _banded(bins: Groups, woe: Floats, apart: Collection[str]) -> tuple[Groups, Codes]:
    band = np.rint(-woe / max(_BAND, float(np.ptp(woe)) / (MOST_GROUPS - 2)))
    for number, level in enumerate(apart, start=1):
        if level in bins.bin_of_level:
            band[bins.bin_of_level[level]] = 1e6 + number
    return regrouped(bins, band)


def regrouped(bins: Groups, key: Floats) -> tuple[Groups, Codes]:
    """Groups with the same key as one, in the order of the keys; and which each of the bins joins."""
    distinct, into = np.unique(key, return_inverse=True)
    groups = [bins.groups[at] for at in np.argsort(into, kind="stable").tolist()]
    ends = pairwise([0, *np.bincount(into).cumsum().tolist()])
    into = np.concatenate([into, len(distinct) + np.arange(2)])
    return _Joined(tuple(tuple(chain(*groups[start:end])) for start, end in ends), bins, into), into


@dataclass(frozen=True, eq=False)
class _Joined(Groups):
    """Groups that look a level up through the finer ones that they came from, which saves indexing it again."""

    finer: Groups = field(repr=False)
    into: Codes = field(repr=False)

    def assign_array(self, codes: Codes) -> Codes:
        return self.into.take(self.finer.assign_array(codes))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Groups) and self.groups == other.groups

    __hash__ = Groups.__hash__


def shared_levels(parts: Sequence[Bins]) -> tuple[Groups, list[Codes]] | None:
    """If all of these are known to group the same levels: a group for each level, and its bin in each part."""
    joined = [each for each in parts if isinstance(each, _Joined)]
    if len(joined) < len(parts) or any(each.finer is not joined[0].finer for each in joined):
        return None
    return joined[0].finer, [each.into for each in joined]


@lru_cache(maxsize=32)
def each_level(levels: tuple[str, ...]) -> Groups:
    """A group for each level. The same levels come again and again, and their index is costly."""
    return Groups(tuple(zip(levels, strict=True)))
