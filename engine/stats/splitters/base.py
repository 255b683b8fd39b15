"""What the splitters share.

They follow Alonso and Escot (2025), Robust Cross-Validation of Predictive Models Used in Credit Default Risk.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from connectors.errors import InputError
from engine.core.protocols import Indices
from engine.stats.inputs import whole_number

Split = tuple[Indices, Indices]


class SplitError(InputError):
    """These rows cannot be split as asked."""


class Splitter(BaseCrossValidator):
    """A seeded scikit-learn splitter: `split` gives the same rows each time that it is called."""

    def __init__(self, n_splits: int = 10, *, random_state: int | None = 0) -> None:
        self.n_splits, self.random_state = whole_number("n_splits", n_splits, 1), random_state
        self._seed = np.random.SeedSequence(random_state).entropy

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        return self.n_splits

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)


class Partition(Splitter):
    """Each repeat tests every row once. A new one writes `_partitions`."""

    def __init__(self, n_splits: int = 10, *, n_repeats: int = 1, random_state: int | None = 0) -> None:
        super().__init__(whole_number("n_splits", n_splits, 2), random_state=random_state)
        self.n_repeats = whole_number("n_repeats", n_repeats, 1)

    def _partitions(self, X: Any, y: Any, groups: Any, rng: np.random.Generator) -> Iterator[Indices]:
        """Each row's fold, again and again."""
        raise NotImplementedError

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        return self.n_splits * self.n_repeats

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[Split]:
        if row_count(X) < self.n_splits:
            raise SplitError(f"{row_count(X)} rows cannot fill {self.n_splits} folds. Ask for fewer folds.")
        for _, fold in zip(range(self.n_repeats), self._partitions(X, y, groups, self._rng()), strict=False):
            for number in range(fold.max() + 1):
                yield np.flatnonzero(fold != number), np.flatnonzero(fold == number)


def row_count(X: Any) -> int:
    return X.shape[0] if hasattr(X, "shape") else len(X)


def labels(name: str, values: Any, X: Any) -> Indices:
    """`y` or `groups` as numbers from 0, in the values' order."""
    if values is None or len(values) != row_count(X):
        raise InputError(f"This splitter needs `{name}`, with one value for each row.")
    try:
        return np.unique(np.ravel(values), return_inverse=True)[1]
    except TypeError as error:
        raise InputError(f"`{name}` has missing values, or mixes text and numbers. Give each row a value.") from error


def classes(y: Any, X: Any) -> list[Indices]:
    """The rows of each class."""
    label = labels("y", y, X)
    return np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])


def deal(orders: Sequence[Indices], folds: int, rng: np.random.Generator) -> Indices:
    """Each row's fold, such that every run of `folds` rows in an order gives one row to each fold.

    The orders' leftovers are dealt as one pack, so that folds differ by at most one row, in all and in each order.
    """
    fold = np.empty(sum(map(len, orders)), dtype=np.intp)
    leftovers = []
    for order in orders:
        runs = len(order) // folds
        fold[order[: runs * folds]] = rng.permuted(np.tile(np.arange(folds), (runs, 1)), axis=1).ravel()
        leftovers.append(order[runs * folds :])
    rest = np.concatenate(leftovers)
    fold[rest] = np.resize(rng.permutation(folds), len(rest))
    return fold
