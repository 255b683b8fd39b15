"""Economic series as they were published, and as scenarios continue them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from engine.core.protocols import Floats

FORMS = ("level", "change", "growth")
# A scenario's index that starts further than this from the history, in logs, has another base year.
_SAME_BASE = 0.25


@dataclass(frozen=True)
class Series:
    """`values` has a row for each of `regions`, and a column for each month from `first`. A quarter fills three.

    The first region, "", is the nation: the mean of the others, unless it was given (`national`).
    A period's figure is out `delay` months after the period starts.
    """

    name: str
    source: str
    regions: tuple[str, ...]
    first: int
    values: Floats
    delay: int = 0
    national: bool = True

    @property
    def last(self) -> int:
        return self.first + self.values.shape[1] - 1

    def rows_for(self, regions: tuple[str, ...]) -> list[int]:
        """A region that has no series of its own gets the nation's."""
        row = {name: number for number, name in enumerate(self.regions)}
        return [row.get(name, 0) for name in regions]


@dataclass(frozen=True)
class Driver:
    """A series as the model takes it: its level, its change over a year, or its growth over a year in percent.

    `sign` is the way that it should move defaults, or 0. `size` is its effect on the log hazard, if that was stated.
    """

    key: str
    series: Series
    form: str
    sign: int = 0
    size: float | None = None

    def known(self, regions: tuple[str, ...], first: int, last: int, values: Floats | None = None) -> Floats:
        """By region, the latest figure that was out in each of these months; NaN before the first."""
        series = self.series
        values = series.values[series.rows_for(regions)] if values is None else values
        if self.form != "level":
            values = 100 * np.log(values) if self.form == "growth" else values
            values = values - np.pad(values, ((0, 0), (12, 0)), constant_values=np.nan)[:, :-12]
        values = np.where(np.isnan(values), values[0], values)
        column = np.arange(first, last + 1) - series.delay - series.first
        return np.where(column < 0, np.nan, values.take(column, axis=1, mode="clip"))

    def is_rebased(self, path: Series) -> bool:
        """Whether only a path's growth can be used, since its index cannot be joined to the history."""
        if self.form != "growth":
            return False
        series = self.series
        start = path.values[0, max(series.last + 1 - path.first, 0)]
        comparable = series.national == path.national and abs(np.log(start / series.values[0, -1])) < _SAME_BASE
        return not comparable

    def continued(self, path: Series, regions: tuple[str, ...], rebased: bool) -> Floats:
        """The history, and after it the path. A region with no path of its own moves as the nation does."""
        series, logs = self.series, self.form == "growth"
        history, rows = series.values[series.rows_for(regions)], path.rows_for(regions)
        past, ahead = (np.log(each) if logs else each for each in (history, path.values[rows]))
        start = np.where(np.array(rows) > 0, past[:, -1], past[0, -1])
        if rebased:
            start = ahead[:, max(series.last - path.first, 0)]
        moves = (ahead - start[:, None])[:, max(series.last + 1 - path.first, 0) :]
        gap = max(path.first - series.last, 1)
        future = past[:, -1:] + np.hstack([moves[:, :1] * np.arange(1, gap) / gap, moves])
        return np.hstack([history, np.exp(future) if logs else future])


@dataclass(frozen=True)
class Scenario:
    """`paths` and `rebased` go by the drivers' keys. With no paths, the economy only returns to its long run."""

    name: str
    weight: float
    paths: Mapping[str, Series]
    rebased: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Economy:
    drivers: tuple[Driver, ...] = ()
    regions: tuple[str, ...] = ("",)
    scenarios: tuple[Scenario, ...] = (Scenario("base", 1.0, {}),)

    def known(self, first: int, last: int, scenario: Scenario | None = None) -> Floats:
        """By driver, region and month."""
        known = np.zeros((len(self.drivers), len(self.regions), last + 1 - first))
        for own, driver in zip(known, self.drivers, strict=True):
            values = None
            if scenario and scenario.paths:
                values = driver.continued(scenario.paths[driver.key], self.regions, driver.key in scenario.rebased)
            own[:] = driver.known(self.regions, first, last, values)
        return known

    def end(self, scenario: Scenario, now: int) -> int:
        """The last month in which a scenario still brings news."""
        return max(
            [now, *(scenario.paths[each.key].last + each.series.delay for each in self.drivers if scenario.paths)]
        )
