"""Counts by bin, weight of evidence and information value."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from engine.learners.base import Floats, Sample
from engine.scorecard.bins import Codes

# With fewer goods or bads than this, a bin's own odds are mostly noise.
THIN = 3.0


@dataclass(frozen=True)
class Counts:
    """For each bin: its real loans, and the weight of its goods and of its bads."""

    loans: Floats
    goods: Floats
    bads: Floats

    def merged(self, into: Codes, size: int) -> Counts:
        return Counts(*(np.bincount(into, column, size) for column in (self.loans, self.goods, self.bads)))

    def __getitem__(self, bins: slice | Codes) -> Counts:
        return Counts(self.loans[bins], self.goods[bins], self.bads[bins])

    def woe(self, precision: float) -> Floats:
        """ln(share of goods / share of bads). To stay finite, a thin bin gains average loans: one of the rarer class."""
        goods, bads = self.goods.sum(), self.bads.sum()
        thin = np.minimum(self.goods, self.bads) * precision < THIN - 1e-9
        padding = thin / (precision * min(goods, bads))
        return np.log((self.goods / goods + padding) / (self.bads / bads + padding))

    def information_value(self, woe: Floats) -> float:
        return float((self.goods / self.goods.sum() - self.bads / self.bads.sum()) @ woe)


class Tally:
    """Counts one sample's loans by any bins."""

    def __init__(self, sample: Sample) -> None:
        self.precision = sample.precision
        self._bad_rows = np.flatnonzero(sample.bad)
        self._bad_weight = sample.weight[self._bad_rows]
        self._count = None if (sample.count == 1).all() else sample.count
        weight = sample.mature_weight()
        self._plain = self._count is None and bool((weight == 1).all())
        self._good_weight = weight * ~sample.bad

    def __call__(self, codes: Codes, size: int) -> Counts:
        codes = codes.astype(np.intp, copy=False)
        loans = np.bincount(codes, self._count, size).astype(np.float64)
        bads = np.bincount(codes[self._bad_rows], self._bad_weight, size)
        return Counts(loans, loans - bads if self._plain else np.bincount(codes, self._good_weight, size), bads)
