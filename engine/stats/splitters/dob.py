"""Distribution optimally balanced stratified folds."""

import numpy as np

from engine.core.protocols import Indices
from engine.stats.splitters.base import deal
from engine.stats.splitters.space import Space, SpatialPartition

_LARGEST_CELL = 25_000


class DOBSCV(SpatialPartition):
    """A random row and its nearest unassigned neighbours of the same class go to different folds, until none is left.

    The search is exact for a class of up to 25,000 rows; a larger one is first cut into cells of that size.

    >>> x = np.repeat([0.0, 1.0, 5.0, 9.0], 3)[:, None]
    >>> [x[test, 0].tolist() for _, test in DOBSCV(n_splits=3).split(x, x[:, 0] > 2)]
    [[0.0, 1.0, 5.0, 9.0], [0.0, 1.0, 5.0, 9.0], [0.0, 1.0, 5.0, 9.0]]
    """

    def _folds(self, space: Space, members: list[Indices], rng: np.random.Generator) -> Indices:
        cells = [cell for rows in members for cell in space.cells(rows, _LARGEST_CELL, self.n_splits)]
        return deal(
            [_neighbourhoods(space, rng.permutation(cell), self.n_splits) for cell in cells], self.n_splits, rng
        )


class DOBWOE(DOBSCV):
    """`DOBSCV`, with each category placed at its weight of evidence."""

    _woe = True


def _neighbourhoods(space: Space, rows: Indices, size: int) -> Indices:
    """The rows in runs of `size`: the first that is left, and its nearest neighbours among those left."""
    runs = []
    while len(rows) > size:
        points, taken = space.take(rows), np.zeros(len(rows))
        # Copying the points that are left pays for itself once a quarter have gone.
        for _ in range(max(len(rows) // (4 * size), 1)):
            centre = int(taken.argmin())
            distances = points.distances_from(centre) + taken
            distances[centre] = -1
            nearest = np.sort(np.argpartition(distances, size - 1)[:size])
            taken[nearest] = 1e9
            runs.append(rows[nearest])
        rows = rows[taken == 0]
    return np.concatenate([*runs, rows])
