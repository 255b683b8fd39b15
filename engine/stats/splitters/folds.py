"""Folds drawn at random."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from connectors.errors import InputError
from engine.core.protocols import Indices
from engine.stats.splitters.base import Partition, Split, SplitError, Splitter, classes, deal, row_count

_FEWEST_FOLDS, _MOST_FOLDS = 2, 20


class KFold(Partition):
    """Folds of equal size, at random.

    >>> [len(test) for _, test in KFold(n_splits=3).split(range(9))]
    [3, 3, 3]
    """

    def _partitions(self, X: Any, y: Any, groups: Any, rng: np.random.Generator) -> Iterator[Indices]:
        while True:
            yield deal([rng.permutation(row_count(X))], self.n_splits, rng)


class StratifiedKFold(Partition):
    """Random folds with equal shares of each class.

    >>> bad = np.arange(20) < 4
    >>> [int(bad[test].sum()) for _, test in StratifiedKFold(n_splits=4).split(range(20), bad)]
    [1, 1, 1, 1]
    """

    def _partitions(self, X: Any, y: Any, groups: Any, rng: np.random.Generator) -> Iterator[Indices]:
        members = classes(y, X)
        while True:
            yield deal([rng.permutation(rows) for rows in members], self.n_splits, rng)


class LeaveOneOut(Splitter):
    """Each row is a fold. Gini is then taken once, over all the predictions.

    >>> [test.tolist() for _, test in LeaveOneOut().split(range(3))]
    [[0], [1], [2]]
    """

    def __init__(self) -> None:
        super().__init__()

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        return row_count(X)

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[Split]:
        rows = np.arange(row_count(X))
        return ((np.delete(rows, row), np.array([row])) for row in rows)


class _RandomlyMany(Partition):
    def __init__(self, *, n_repeats: int = 5, random_state: int | None = 0) -> None:
        super().__init__(_FEWEST_FOLDS, n_repeats=n_repeats, random_state=random_state)

    def _sizes(self, rows: int, rng: np.random.Generator) -> list[int]:
        raise NotImplementedError

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        return sum(1 for _ in self.split(X))

    def _partitions(self, X: Any, y: Any, groups: Any, rng: np.random.Generator) -> Iterator[Indices]:
        if row_count(X) < _MOST_FOLDS:
            raise SplitError(f"{row_count(X)} rows cannot fill up to {_MOST_FOLDS} folds. Choose another validator.")
        while True:
            sizes = self._sizes(row_count(X), rng)
            yield rng.permutation(np.repeat(np.arange(len(sizes)), sizes))


class StochasticKFold(_RandomlyMany):
    """Each repeat draws its number of folds, from 2 to 20.

    >>> sum(len(test) for _, test in StochasticKFold(n_repeats=3).split(range(100)))
    300
    """

    def _sizes(self, rows: int, rng: np.random.Generator) -> list[int]:
        return np.bincount(np.arange(rows) % rng.integers(_FEWEST_FOLDS, _MOST_FOLDS + 1)).tolist()


class FuzzyKFold(_RandomlyMany):
    """Each fold draws its own k, from 2 to 20, and takes 1/k of the rows; the last also takes what is left.

    >>> len({len(test) for _, test in FuzzyKFold(n_repeats=1).split(range(1000))}) > 2
    True
    """

    def __init__(
        self,
        distribution: Literal["uniform", "normal"] = "uniform",
        *,
        n_repeats: int = 5,
        random_state: int | None = 0,
    ) -> None:
        if distribution not in ("uniform", "normal"):
            raise InputError(f"distribution cannot be {distribution!r}: give 'uniform' or 'normal'.")
        super().__init__(n_repeats=n_repeats, random_state=random_state)
        self.distribution = distribution

    def _sizes(self, rows: int, rng: np.random.Generator) -> list[int]:
        sizes: list[int] = []
        while True:
            k = rng.integers(_FEWEST_FOLDS, _MOST_FOLDS + 1) if self.distribution == "uniform" else rng.normal(10, 5)
            size, left = rows // int(np.clip(round(k), _FEWEST_FOLDS, _MOST_FOLDS)), rows - sum(sizes)
            if size > left:
                return [*sizes[:-1], sizes[-1] + left]
            sizes.append(size)
