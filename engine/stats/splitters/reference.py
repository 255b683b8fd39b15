"""Folds by distance from one reference point for each class."""

import numpy as np

from engine.core.protocols import Indices
from engine.stats.splitters.base import deal
from engine.stats.splitters.space import Space, SpatialPartition


class DBSCV2(SpatialPartition):
    """Distribution-balanced stratified folds: each class is dealt out in order of distance from a random row.

    >>> x = np.arange(40.0)[:, None]
    >>> [int((x[test] < 20).sum()) for _, test in DBSCV2(n_splits=2).split(x, x[:, 0] < 20)]
    [10, 10]
    """

    def _order(self, space: Space, rows: Indices, rng: np.random.Generator) -> Indices:
        rows = rng.permutation(rows)
        return rows[np.argsort(space.take(rows).distances_from(0), kind="stable")]

    def _folds(self, space: Space, members: list[Indices], rng: np.random.Generator) -> Indices:
        return deal([self._order(space, rows, rng) for rows in members], self.n_splits, rng)


class DBWOE2(DBSCV2):
    """`DBSCV2`, with each category placed at its weight of evidence."""

    _woe = True


class DBSCV1(DBSCV2):
    """`DBSCV2`, but the reference has the least value of each number, and one level of each category."""

    def _order(self, space: Space, rows: Indices, rng: np.random.Generator) -> Indices:
        rows = rng.permutation(rows)
        points = space.take(rows)
        return rows[np.argsort(points.distances(points.numbers.min(1), points.codes[:, 0]), kind="stable")]


class MSSCV(DBSCV2):
    """Maximally shifted stratified folds: neighbours fill one fold, then the next. Only a stress test."""

    def _folds(self, space: Space, members: list[Indices], rng: np.random.Generator) -> Indices:
        fold = deal(members, self.n_splits, rng)
        for rows in members:
            fold[self._order(space, rows, rng)] = np.sort(fold[rows])
        return fold
