"""Representative splitting, by Snee's DUPLEX."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from engine.core.protocols import Indices
from engine.stats.splitters.base import classes, deal
from engine.stats.splitters.space import Space, SpatialPartition

_LARGEST_CELL = 2000


class RSCV(SpatialPartition):
    """Halves each class again and again, so that both halves span the numeric features. Categories are not used.

    Where `n_splits` is a power of two the folds are those segments, whatever the seed. Otherwise each fold draws an
    equal part of each segment. A class of over 2,000 rows is first cut into cells of that size.

    >>> x = np.array([0.0, 1.0, 4.0, 5.0, 8.0, 9.0])[:, None]
    >>> [x[test, 0].tolist() for _, test in RSCV(n_splits=2).split(x, np.zeros(6))]
    [[0.0, 4.0, 9.0], [1.0, 5.0, 8.0]]
    """

    def _partitions(self, X: Any, y: Any, groups: Any, rng: np.random.Generator) -> Iterator[Indices]:
        members, space = classes(y, X), Space.of(X, y, self.categorical, woe=False)
        space = Space(space.numbers, space.codes[:0], space.squares)
        count = 1 << (self.n_splits.bit_length() - 1)
        segment, sizes = np.empty(len(space), dtype=np.intp), np.zeros(count, dtype=np.intp)
        for cell in (cell for rows in members for cell in space.cells(rows, _LARGEST_CELL, count)):
            parts = [cell]
            while len(parts) < count:
                parts = [half for part in parts for half in _duplex(space, part)]
            for number, part in zip(
                np.argsort(sizes, kind="stable"), sorted(parts, key=len, reverse=True), strict=True
            ):
                segment[part] = number
                sizes[number] += len(part)
        while count == self.n_splits:
            yield segment
        while True:
            shuffled = [rng.permutation(rows) for rows in members]
            yield deal([rows[np.argsort(segment[rows], kind="stable")] for rows in shuffled], self.n_splits, rng)


def _duplex(space: Space, rows: Indices) -> tuple[Indices, Indices]:
    """Each half starts with the farthest pair that is left; they then take turns at the row farthest from their own."""
    if len(rows) < 4:
        return rows[::2], rows[1::2]
    points = space.take(rows)
    apart = points.squares[:, None] + points.squares - 2 * points.numbers.T @ points.numbers
    np.fill_diagonal(apart, -1)
    side = np.full(len(rows), -1)
    from_half = np.full((2, len(rows)), np.inf)

    def assign(point: int, half: int) -> None:
        side[point] = half
        np.minimum(from_half[half], apart[point], out=from_half[half])
        from_half[:, point] = apart[:, point] = -np.inf

    for half in (0, 1):
        left = np.flatnonzero(side < 0)
        first = left[apart[left].max(1).argmax()]
        second = int(apart[first].argmax())
        assign(first, half)
        assign(second, half)
    for turn in range(len(rows) - 4):
        assign(int(from_half[turn % 2].argmax()), turn % 2)
    return rows[side == 0], rows[side == 1]
