"""Loans as points, for the tests that look at all features together."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.tables import as_categories
from engine.stats.encoding import Encoding, numbered_levels
from engine.stats.shift.base import Loans

Points = NDArray[np.float32]

_CHUNK_ROWS = 16_384
_MOST_LEVELS = 20
_LEAST_SHARE = 0.01


@dataclass(frozen=True)
class Space:
    """A number becomes its normal score, with a flag for a null. A category gets a 0/1 column for each common level.

    A test fits it on both samples pooled, so that the map favours neither.
    """

    numbers: Encoding
    levels: dict[str, list[str | None]]

    @classmethod
    def fit(cls, loans: Loans) -> Space:
        no_target = np.zeros(len(loans))
        numbers, _ = Encoding.fit(
            loans.features.select(pl.selectors.numeric()), no_target, loans.weight, numbers="rank_gauss"
        )
        levels = {}
        for name in sorted(set(loans.features.columns).difference(numbers.features)):
            names, codes = numbered_levels(loans.features[name])
            shares = np.bincount(codes, loans.weight) / loans.weight.sum()
            common = np.argsort(-shares, kind="stable")[:_MOST_LEVELS]
            levels[name] = [[*names, None][code] for code in common if shares[code] >= _LEAST_SHARE]
        return cls(numbers, levels)

    def points(self, features: pl.DataFrame) -> Points:
        # The constant column changes no distance, and keeps a table of nothing but rare levels from having no columns.
        columns = [np.zeros(features.height), *(self.numbers.matrix(features).T if self.numbers.columns else ())]
        for name, levels in self.levels.items():
            series = as_categories(features[name])
            columns += [
                (series.is_null() if level is None else series.eq_missing(level)).to_numpy() for level in levels
            ]
        return np.array(columns, dtype=np.float32).T

    def chunks(self, loans: Loans) -> Iterator[tuple[Points, slice]]:
        """The points of a few rows at a time, so that memory does not grow with the table."""
        for start in range(0, len(loans), _CHUNK_ROWS):
            rows = slice(start, start + _CHUNK_ROWS)
            yield self.points(loans.features[rows]), rows
