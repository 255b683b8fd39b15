"""Rows as points, for the splitters that look at features. Distances are found from one point at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from connectors.tables import as_features
from engine.core.protocols import Floats, Indices
from engine.stats.encoding import Encoding, as_numbers, numbered_levels
from engine.stats.splitters.base import Partition, classes, labels


@dataclass(frozen=True)
class Space:
    """A row for each feature and a column for each point. Numbers span 0..1; two unequal `codes` are 1 apart."""

    numbers: Floats
    codes: Indices
    squares: Floats

    @classmethod
    def of(cls, X: Any, y: Any, categorical: Sequence[Any], woe: bool) -> Space:
        features = as_features(X, categorical)
        features = features.select(sorted(features.columns))
        categories = [series for series in features if not series.dtype.is_numeric()]
        columns = [as_numbers(series) for series in features if series.dtype.is_numeric()]
        if woe and categories:
            frame, label = features.select(categories), labels("y", y, X)
            columns.extend(Encoding.fit(frame, label == label.max())[0].matrix(frame).T)
            categories = []
        numbers = np.array([_unit_range(column) for column in columns]).reshape(len(columns), features.height)
        codes = np.array([numbered_levels(series)[1] for series in categories], dtype=np.intp)
        return cls(numbers, codes.reshape(len(categories), features.height), (numbers**2).sum(0))

    def __len__(self) -> int:
        return len(self.squares)

    def take(self, points: Indices) -> Space:
        return Space(self.numbers.take(points, axis=1), self.codes.take(points, axis=1), self.squares[points])

    def distances(self, numbers: Floats, codes: Indices) -> Floats:
        """Each point's squared distance from the one given."""
        squared = self.squares + (-2 * numbers) @ self.numbers + numbers @ numbers
        return squared + (self.codes != codes[:, None]).sum(0) if len(codes) else squared

    def distances_from(self, point: int) -> Floats:
        return self.distances(self.numbers[:, point], self.codes[:, point])

    def cells(self, points: Indices, most: int, multiple: int) -> Iterator[Indices]:
        """Cut the points into cells of at most `most`, by their widest feature, so that a search's cost stays linear.

        The size of each cell but the last is a multiple of `multiple`.
        """
        if len(points) <= max(most, 2 * multiple):
            yield points
            return
        axes = self.numbers if len(self.numbers) else self.codes
        if len(axes):
            widest = axes[np.argmax([axis[points].var() for axis in axes])]
            points = points[np.argsort(widest[points], kind="stable")]
        half = len(points) // (2 * multiple) * multiple
        yield from self.cells(points[:half], most, multiple)
        yield from self.cells(points[half:], most, multiple)


def _unit_range(values: Floats) -> Floats:
    known = values[~np.isnan(values)]
    if not len(known) or known.min() == known.max():
        return np.zeros(len(values))
    return (np.nan_to_num(values, nan=np.median(known)) - known.min()) / np.ptp(known)


class SpatialPartition(Partition):
    """Stratified folds laid out by distance. `categorical` names numeric columns that hold codes."""

    _woe = False

    def __init__(
        self, n_splits: int = 10, *, n_repeats: int = 1, categorical: Sequence[Any] = (), random_state: int | None = 0
    ) -> None:
        super().__init__(n_splits, n_repeats=n_repeats, random_state=random_state)
        self.categorical = categorical

    def _partitions(self, X: Any, y: Any, groups: Any, rng: np.random.Generator) -> Iterator[Indices]:
        members = classes(y, X)
        space = Space.of(X, y, self.categorical, self._woe)
        while True:
            yield self._folds(space, members, rng)

    def _folds(self, space: Space, members: list[Indices], rng: np.random.Generator) -> Indices:
        raise NotImplementedError
