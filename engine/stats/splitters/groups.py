"""Folds that keep a borrower on one side (Leiter and Pryshchepa, 2026, sections 1.1.2 and 4.2.4)."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from connectors.errors import InputError
from engine.core.protocols import Indices
from engine.stats.splitters.base import Partition, SplitError, deal, labels


class StratifiedGroups(Partition):
    """Deals out whole borrowers, given as `groups`, by their worst outcome and their number of rows.

    To balance sectors too, pass `2 * sector + bad` as `y`.

    >>> firm = np.repeat(["a", "b", "c", "d"], 2)
    >>> [len(set(firm[test])) for _, test in StratifiedGroups(2).split(range(8), [0, 1, 0, 1, 0, 0, 0, 0], firm)]
    [2, 2]
    """

    __metadata_request__split: ClassVar[dict[str, bool]] = {"groups": True}

    def _partitions(self, X: Any, y: Any, groups: Any, rng: np.random.Generator) -> Iterator[Indices]:
        borrower = labels("groups", groups, X)
        sizes = np.bincount(borrower)
        if len(sizes) < self.n_splits:
            raise SplitError(f"{len(sizes)} borrowers cannot fill {self.n_splits} folds. Ask for fewer folds.")
        worst = np.zeros(len(sizes), dtype=np.intp)
        np.maximum.at(worst, borrower, labels("y", y, X))
        while True:
            order = np.lexsort((rng.random(len(sizes)), -sizes))
            yield deal([order[worst[order] == stratum] for stratum in np.unique(worst)], self.n_splits, rng)[borrower]


def check_leakage(groups: ArrayLike, train: ArrayLike, test: ArrayLike) -> None:
    """Refuse a split that has a borrower on both sides.

    >>> check_leakage(["a", "b", "a"], train=[0, 1], test=[2])
    Traceback (most recent call last):
    connectors.errors.InputError: 1 borrower(s), such as 'a', are on both sides of a split. Split by borrower.
    """
    borrower = np.asarray(groups)
    shared = np.intersect1d(borrower[np.asarray(train)], borrower[np.asarray(test)])
    if len(shared):
        raise InputError(
            f"{len(shared):,} borrower(s), such as '{shared[0]}', are on both sides of a split. Split by borrower."
        )
