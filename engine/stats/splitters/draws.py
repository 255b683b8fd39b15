"""Splits drawn independently of one another: hold-outs and bootstraps."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from connectors.errors import InputError
from engine.core.protocols import Indices
from engine.stats.splitters.base import Split, SplitError, Splitter, classes, row_count

_FUZZY_TEST_SIZES = 0.05, 0.5
_OUT_OF_BAG_SHARE = 0.368


class MonteCarlo(Splitter):
    """Repeated hold-out samples. With `fuzzy`, each draws its share of the rows, from 5% to 50%.

    >>> [len(test) for _, test in MonteCarlo(n_splits=2, test_size=0.3).split(range(10))]
    [3, 3]
    """

    def __init__(
        self,
        n_splits: int = 50,
        *,
        test_size: float = 0.2,
        stratified: bool = False,
        fuzzy: bool = False,
        random_state: int | None = 0,
    ) -> None:
        if not 0 < test_size < 1:
            raise InputError(f"test_size cannot be {test_size!r}: give a share between 0 and 1.")
        super().__init__(n_splits, random_state=random_state)
        self.test_size, self.stratified, self.fuzzy = test_size, stratified, fuzzy

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[Split]:
        strata, rng = _strata(X, y, self.stratified), self._rng()
        for _ in range(self.n_splits):
            share = rng.uniform(*_FUZZY_TEST_SIZES) if self.fuzzy else self.test_size
            held = np.zeros(row_count(X), dtype=bool)
            for rows in strata:
                held[rng.permutation(rows)[: min(max(round(share * len(rows)), 1), len(rows) - 1)]] = True
            yield np.flatnonzero(~held), np.flatnonzero(held)


class Bootstrap(Splitter):
    """Trains on rows drawn with replacement, and tests on the others. `estimate` applies the .632 or .632+ blend.

    >>> round(Bootstrap(blend=".632").estimate(out_of_bag=0.5, training=0.6, chance=0), 4)
    0.5368
    """

    def __init__(
        self,
        n_splits: int = 50,
        *,
        stratified: bool = False,
        blend: Literal[".632", ".632+"] | None = None,
        random_state: int | None = 0,
    ) -> None:
        if blend not in (None, ".632", ".632+"):
            raise InputError(f"blend cannot be {blend!r}: give '.632', '.632+' or None.")
        super().__init__(n_splits, random_state=random_state)
        self.stratified, self.blend = stratified, blend

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[Split]:
        strata, rng = _strata(X, y, self.stratified), self._rng()
        for _ in range(self.n_splits):
            test = np.zeros(0, dtype=np.intp)
            while not len(test):
                train = np.sort(np.concatenate([rng.choice(rows, len(rows)) for rows in strata]))
                test = np.flatnonzero(np.bincount(train, minlength=len(train)) == 0)
            yield train, test

    def estimate(self, out_of_bag: float, training: float, chance: float) -> float:
        """Blend the mean figure out of bag with the figure of a model tested on all the rows that it was trained on.

        `chance` is the figure when features and outcomes are unrelated (Efron and Tibshirani, 1997): 0 for Gini.
        """
        if self.blend is None:
            return out_of_bag
        overfit = 0.0
        if self.blend == ".632+" and chance != training:
            overfit = float(np.clip((out_of_bag - training) / (chance - training), 0, 1))
        share = (1 - _OUT_OF_BAG_SHARE) / (1 - _OUT_OF_BAG_SHARE * overfit)
        return share * out_of_bag + (1 - share) * training


def _strata(X: Any, y: Any, stratified: bool) -> list[Indices]:
    strata = classes(y, X) if stratified else [np.arange(row_count(X))]
    if max(map(len, strata)) < 2:
        raise SplitError(f"{row_count(X)} rows are too few to hold any out. Give more rows.")
    return strata
