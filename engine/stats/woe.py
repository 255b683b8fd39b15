"""Counts by bin, weight of evidence and information value."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from engine.core.protocols import Floats, Sample
from engine.stats.bins import Codes

# With fewer goods or bads than this, a bin's own odds are mostly noise.
THIN = 3.0


def sums(codes: Codes, weight: Floats | None, size: int = 0) -> Floats:
    """The weight under each code; the number of rows if there is no weight."""
    return np.bincount(codes, weight, size).astype(np.float64, copy=False)


@dataclass(frozen=True)
class Counts:
    """For each bin: its real loans, and the weight of its goods and of its bads."""

    loans: Floats
    goods: Floats
    bads: Floats

    def merged(self, into: Codes, size: int) -> Counts:
        return Counts(*(sums(into, column, size) for column in (self.loans, self.goods, self.bads)))

    def __getitem__(self, bins: slice | Codes) -> Counts:
        return Counts(self.loans[bins], self.goods[bins], self.bads[bins])

    def woe(self, precision: float) -> Floats:
        """ln(share of goods / share of bads). A thin bin gains average loans, with up to one of the rarer class."""
        goods, bads = self.goods.sum(), self.bads.sum()
        # The gain fades out, since a step would give 2.9 weighted defaults a higher rate than 3.
        thin = np.clip(THIN - np.minimum(self.goods, self.bads) * precision, 0, 1).round(9)
        padding = thin / (precision * min(goods, bads))
        return np.log((self.goods / goods + padding) / (self.bads / bads + padding))

    def information_value(self, woe: Floats) -> float:
        return float((self.goods / self.goods.sum() - self.bads / self.bads.sum()) @ woe)


class Tally:
    """Counts one sample's loans by any bins. A young good counts for the share of its horizon that it has run."""

    def __init__(self, sample: Sample) -> None:
        self.precision = sample.precision
        self._bad_rows = np.flatnonzero(sample.bad)
        self._bad_weight, self._bad_observed = sample.weight[self._bad_rows], sample.observed[self._bad_rows]
        self._bad_count = sample.count[self._bad_rows]
        self._mature = bool((sample.observed == 1).all())
        good = ~sample.bad
        self._good_count, self._good_weight = sample.count * good, sample.weight * sample.observed * good
        # Often every good is like the next, and one plain count of rows gives all the rest.
        first = int(good.argmax())
        like = self._good_count[first], self._good_weight[first]
        alike = ((self._good_count == like[0]) & (self._good_weight == like[1]) | sample.bad).all()
        self._each_good = like if alike else None

    def __call__(self, codes: Codes, size: int) -> Counts:
        codes = codes.astype(np.intp, copy=False)
        of_bads = codes.take(self._bad_rows)
        if self._each_good:
            rows = np.bincount(codes, minlength=size) - np.bincount(of_bads, minlength=size)
            loans, goods = (rows * each for each in self._each_good)
        else:
            loans, goods = sums(codes, self._good_count, size), sums(codes, self._good_weight, size)
        return Counts(loans + sums(of_bads, self._bad_count, size), goods, sums(of_bads, self._bad_weight, size))

    def at_maturity(self, codes: Codes, size: int) -> Counts:
        """Counts whose odds are each bin's most likely ones over the whole horizon.

        Some young goods will yet default, and the riskier their bin, the more: see `engine.stats.logistic`.
        """
        counts = self(codes, size)
        if self._mature:
            return counts
        own, goods = codes[self._bad_rows], counts.goods
        for _ in range(3):
            pd = np.clip(counts.bads / np.maximum(goods + counts.bads, 1e-300), 1e-9, 0.95).take(own)
            seen = -np.expm1(self._bad_observed * np.log1p(-pd))
            lift = sums(own, self._bad_weight * self._bad_observed * pd * (1 - seen) / (seen * (1 - pd)), size)
            goods = counts.goods * np.divide(counts.bads, lift, out=np.ones(size), where=lift > 0)
        return Counts(counts.loans, goods, counts.bads)
