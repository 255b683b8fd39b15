"""Time at risk, as rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.core.protocols import Floats, Indices
from engine.stats.woe import sums


@dataclass(frozen=True)
class Grid:
    """Cells by vintage and month of age. `first` is a month's number: an ordinal divided by `MONTH`."""

    first: int
    vintages: int
    ages: int

    @cached_property
    def month(self) -> Indices:
        """For each cell, the calendar month in which that month of age ends, counted from `first + 1`."""
        return np.arange(self.vintages)[:, None] + np.arange(self.ages)


@dataclass(frozen=True)
class Spells:
    """Each row is a stretch of one loan's life, from the age `entry` to the age `exit` in months, fractions allowed.

    A whole loan is one row. A loan whose features change has a row for each month: from age a - 1 to a.
    `event` says that the event came in the row's last month. Whatever else ends a row, such as a sale or a competing
    event, only ends its time at risk. `vintage` is the number of the month in which the age was 0.
    """

    vintage: NDArray[np.integer]
    entry: NDArray[Any]
    exit: NDArray[Any]
    event: NDArray[np.bool_]
    weight: Floats
    #: The weight of a row's time at risk, where it is not that of its event.
    time_weight: Floats | None = None

    def __len__(self) -> int:
        return len(self.event)

    def take(self, rows: NDArray[np.integer]) -> Spells:
        return replace(self, **{name: own.take(rows) for name, own in vars(self).items() if own is not None})

    @property
    def grid(self) -> Grid:
        first = int(self.vintage.min())
        return Grid(first, int(self.vintage.max()) + 1 - first, max(1, int(np.ceil(self.exit.max()))))


class Placed:
    """Spells on a grid: it turns figures by row into sums by cell, and figures by cell into sums by row."""

    def __init__(self, spells: Spells, grid: Grid) -> None:
        self.grid, self.event_rows = grid, np.flatnonzero(spells.event)
        self.event_weight = spells.weight.take(self.event_rows)
        self._weight = spells.weight if spells.time_weight is None else spells.time_weight
        row = (spells.vintage - grid.first).astype(np.intp)
        exit = spells.exit.astype(np.float64)
        last = np.maximum(np.ceil(exit.take(self.event_rows)), 1)
        self.event_cells = row.take(self.event_rows) * grid.ages + last.astype(np.intp) - 1
        # An event is taken to come halfway through what was seen of its month, whatever day it is dated.
        exit[self.event_rows] = (np.maximum(last - 1, spells.entry.take(self.event_rows)) + last) / 2
        self._edges = []
        for sign, age in [(1.0, exit), *([(-1.0, spells.entry)] if spells.entry.any() else [])]:
            whole = age.astype(np.intp)
            self._edges.append((sign, row * (grid.ages + 1) + whole, age - whole))

    def events(self, weight: Floats) -> Floats:
        """By cell, the sum of a figure that each event has."""
        grid = self.grid
        return sums(self.event_cells, weight, grid.vintages * grid.ages).reshape(-1, grid.ages)

    def at_risk(self, risk: Floats | float = 1.0) -> Floats:
        """By cell, the months at risk, each counted `risk` times."""
        grid, weight = self.grid, self._weight * risk
        total, size = np.zeros((grid.vintages, grid.ages)), grid.vintages * (grid.ages + 1)
        for sign, cell, part in self._edges:
            ended, parts = (np.bincount(cell, own, size).reshape(-1, grid.ages + 1) for own in (weight, weight * part))
            total += sign * (ended[:, :0:-1].cumsum(axis=1)[:, ::-1] + parts[:, :-1])
        return np.maximum(total, 0.0)

    def expected(self, hazard: Floats) -> Floats:
        """By row, its weighted months at risk times the hazards of their cells."""
        before, within = np.zeros((2, self.grid.vintages, self.grid.ages + 1))
        before[:, 1:], within[:, :-1] = hazard.cumsum(axis=1), hazard
        total = sum(sign * (before.take(cell) + part * within.take(cell)) for sign, cell, part in self._edges)
        return self._weight * np.maximum(total, 0.0)
