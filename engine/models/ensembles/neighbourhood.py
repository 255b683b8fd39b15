"""Training loans as points in scaled feature space, searched through k-d trees."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from engine.core.protocols import Floats, Indices
from engine.models.ensembles.per_loan import Part

_LEAF_SIZE = 32
_FIRST_LOOK = 8
_FARTHEST = 1e100


@dataclass
class Scaling:
    """Mean 0 and standard deviation 1 on the training loans. A gap becomes the mean."""

    centre: Floats
    spread: Floats

    @classmethod
    def fit(cls, matrix: Floats, centre: Floats, weight: Floats) -> Scaling:
        spread = np.sqrt(np.average(np.nan_to_num(matrix - centre) ** 2, axis=0, weights=weight))
        varies = np.fmax.reduce(matrix) > np.fmin.reduce(matrix)
        return cls(centre, np.where(varies, spread, np.inf))

    def __call__(self, matrix: Floats) -> Floats:
        return np.nan_to_num((matrix - self.centre) / self.spread).clip(-_FARTHEST, _FARTHEST)


@dataclass
class Neighbourhood:
    """`points`, and for each of them a flag per member: whether that member learned from it."""

    points: Floats
    learned: NDArray[np.bool_]

    def __getstate__(self) -> dict[str, Any]:
        """The trees are not stored; they are built again when first needed."""
        return {"points": self.points, "learned": self.learned}

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points, _LEAF_SIZE)

    @cached_property
    def _member_trees(self) -> list[KDTree]:
        return [KDTree(self.points[flags], _LEAF_SIZE) for flags in self.learned.T]

    def nearest(self, queries: Floats, count: int) -> tuple[Floats, Indices]:
        """The distances to the nearest points, and their rows."""
        return self._tree.query(queries, k=np.arange(min(count, len(self.points))) + 1)

    def distance_to_members(self, queries: Floats) -> Floats:
        """The distance to the nearest loan that each member learned from."""
        distances = np.full((len(queries), self.learned.shape[1]), np.inf)
        if self.learned.sum() > len(self.learned):
            # Where members overlap, one search of all the points answers for nearly all of them.
            near, rows = self.nearest(queries, _FIRST_LOOK)
            distances = np.where(self.learned[rows], near[:, :, None], np.inf).min(axis=1)
        for member, tree in enumerate(self._member_trees):
            open_rows = np.isinf(distances[:, member])
            distances[open_rows, member] = tree.query(queries[open_rows])[0]
        return distances


def reference_rows(
    parts: list[Part], loans: int, most: int, random: np.random.Generator
) -> tuple[Indices, NDArray[np.bool_]]:
    """Up to `most` training rows, drawn at random, and which members learned from each."""
    rows = np.sort(random.permutation(loans)[:most])
    return rows, np.column_stack([np.isin(rows, part.rows) for part in parts])


def inverse_weights(costs: Floats) -> Floats:
    """Weights in proportion to 1 / cost. Where some costs are zero, those members share all the weight."""
    least = costs.min(axis=1, keepdims=True)
    ratios = np.divide(least, costs, out=np.ones_like(costs), where=costs > least)
    return ratios / ratios.sum(axis=1, keepdims=True)
