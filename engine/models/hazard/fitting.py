"""Fitting a hazard model by penalised Poisson likelihood, one feature at a time.

The fit sees no rows, only sums of events and of expected events, by bin and by cell. Rows stay in their shards.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add, or_

import numpy as np
import polars as pl

from engine.core.protocols import Features, Floats
from engine.models.hazard.binning import Binning, carried_over
from engine.models.hazard.life_table import LifeTable
from engine.models.hazard.model import HazardModel
from engine.models.hazard.spells import Grid, Placed, Spells
from engine.models.scorecard.shrinkage import Ordered, for_levels
from engine.stats.bins import Arrays, Codes, Intervals, arrays_of
from engine.stats.woe import sums

_MOST_SWEEPS = 60
# No bin moves further in one step, and the fit goes on while one still moves by a third of that.
_LONGEST_STEP = 1.0


@dataclass(frozen=True)
class Memory:
    """Half-lives in months. Time at risk fades with the age of its vintage, and with how long ago it was."""

    by_vintage: float | None = None
    by_month: float | None = None

    def weights(self, grid: Grid, last_month: int) -> Floats:
        halvings = np.zeros(grid.month.shape)
        if self.by_vintage:
            halvings += np.arange(grid.vintages)[::-1, None] / self.by_vintage
        if self.by_month:
            halvings += np.maximum(last_month - grid.first - 1 - grid.month, 0) / self.by_month
        return np.exp2(-halvings.clip(max=200))


FOR_EVER = Memory()


class Shard:
    """Some spells with their bins. All that it returns is small, and adds to what other shards return."""

    def __init__(self, spells: Spells, codes: Mapping[str, Codes]) -> None:
        self.spells, self.grid = spells, spells.grid
        self.last_month = int(np.ceil((spells.vintage + spells.exit).max()))
        self.codes = {name: own.astype(np.intp, copy=False) for name, own in codes.items()}

    def begin(self, grid: Grid, fading: Floats, effects: Mapping[str, Floats]) -> None:
        self._placed, self._fading = Placed(self.spells, grid), fading
        self._events = self._placed.event_weight * fading.take(self._placed.event_cells)
        log_risk = np.zeros(len(self.spells))
        for name, own in effects.items():
            log_risk += own.take(self.codes[name])
        # A row's expected events are its baseline, which is never zero, times its relative risk.
        self._baseline, self._expected = np.ones(len(log_risk)), np.exp(log_risk)

    @property
    def risk(self) -> Floats:
        return self._expected / self._baseline

    def life_table(self) -> LifeTable:
        placed, weight = self._placed, self._placed.event_weight
        return LifeTable(placed.grid, placed.events(weight), placed.at_risk(self.risk), float(weight @ weight))

    def set_hazard(self, hazard: Floats) -> None:
        """Take this hazard by cell for a loan of relative risk 1."""
        risk, self._baseline = self.risk, np.maximum(self._placed.expected(hazard * self._fading), 1e-200)
        self._expected = self._baseline * risk

    def event_totals(self) -> Floats:
        """The sum of the events' faded weights, and of their squares."""
        return np.array([self._events.sum(), self._events @ self._events])

    def events(self, name: str, size: int) -> Floats:
        return sums(self.codes[name].take(self._placed.event_rows), self._events, size)

    def expected(self, name: str, size: int) -> Floats:
        return sums(self.codes[name], self._expected, size)

    def multiply(self, name: str, factor: Floats) -> None:
        """Multiply each row's risk by its bin's factor."""
        self._expected *= factor.take(self.codes[name])


def fit_hazard(
    spells: Spells,
    features: Features,
    memory: Memory = FOR_EVER,
    *,
    start: HazardModel | None = None,
    monotone: bool = True,
) -> HazardModel:
    """Fit on rows that are all at hand. From a `start`, its bins are kept while they suit, and few steps are needed."""
    if isinstance(features, pl.DataFrame):
        features = features.cast({pl.String: pl.Categorical, pl.Boolean: pl.Int8})
    binning, codes = (start.binning if start else Binning()).updated(arrays(features))
    return fit_shards([Shard(spells, codes)], binning, memory, start=start, free=() if monotone else binning.bins)


def arrays(features: Features) -> Arrays:
    """A frame's columns must be numeric or categorical, and it must outlive its arrays."""
    if isinstance(features, pl.DataFrame):
        return arrays_of(features) if features.width else {}
    return {name: features.array(name) for name in features.columns}


def fit_shards(
    shards: Sequence[Shard],
    binning: Binning,
    memory: Memory = FOR_EVER,
    *,
    start: HazardModel | None = None,
    free: Collection[str] = (),
    tolerance: float = 0.002,
    within_vintages: bool = False,
) -> HazardModel:
    """Numbers are monotone, but for those in `free`. It ends when a sweep moves log risks by about `tolerance`.

    `within_vintages` compares each loan only with those made at about the same time, so that a feature that came into
    fashion gets neither the blame nor the credit for all else that changed then. That ranks new loans better.
    """
    grid = reduce(or_, (shard.grid for shard in shards))
    effects = {name: np.zeros(len(bins)) for name, bins in binning.bins.items()}
    if start:
        for name in effects.keys() & start.effects.keys():
            effects[name] = carried_over(start.effects[name], start.binning.bins[name], binning.bins[name])
    fading = memory.weights(grid, max(shard.last_month for shard in shards))
    for shard in shards:
        shard.begin(grid, fading, effects)
    total, squares = sum((shard.event_totals() for shard in shards), np.zeros(2))
    if squares:
        features = [_Feature(name, binning, shards, total / squares, name not in free) for name in effects]
        for _ in range(_MOST_SWEEPS):
            table = _life_table(shards)
            by_age, by_month = table.curves()
            hazard = by_age * by_month.take(grid.month, mode="clip")
            if within_vintages:
                hazard *= table.by_vintage(hazard)[:, None]
            for shard in shards:
                shard.set_hazard(hazard)
            if sum(each.improve(effects) for each in features) < tolerance**2:
                break
    table = _life_table(shards)
    by_age, by_month = table.curves()
    events = table.events * table.precision
    return HazardModel(binning, effects, by_age, grid.first + 1, by_month, events.sum(axis=0), table.by_month(events))


def _life_table(shards: Sequence[Shard]) -> LifeTable:
    return reduce(add, (shard.life_table() for shard in shards))


class _Feature:
    def __init__(self, name: str, binning: Binning, shards: Sequence[Shard], precision: float, monotone: bool) -> None:
        self._name, self._bins, self._shards, self._monotone = name, binning.bins[name], shards, monotone
        self._events = precision * reduce(add, (shard.events(name, len(self._bins)) for shard in shards))
        self._solve: Callable[[Floats, Floats, Floats], Floats] | None = None

    def improve(self, effects: dict[str, Floats]) -> float:
        """Take one step. Return the mean square of the move; infinity if some bin has far to go."""
        name, old, events = self._name, effects[self._name], self._events
        expected = reduce(add, (shard.expected(name, len(old)) for shard in self._shards))
        expected *= events.sum() / expected.sum()
        time = expected * np.exp(-old)
        time /= time.sum()
        if not self._solve:
            bins = self._bins
            self._solve = (
                Ordered(len(bins.cuts) + 1, time, self._monotone) if isinstance(bins, Intervals) else for_levels
            )
        new = self._solve(old, events, expected)
        new -= time @ new
        # A bin that no loan fell in gets the average, unless its place in the order says more.
        unordered = len(self._bins.cuts) + 1 if isinstance(self._bins, Intervals) else 0
        new[unordered:][expected[unordered:] == 0] = 0.0
        longest = float(np.abs(new - old).max(where=expected > 0, initial=0.0))
        if longest > _LONGEST_STEP:
            new = old + (new - old) * (_LONGEST_STEP / longest)
        effects[name], move = new, new - old
        for shard in self._shards:
            shard.multiply(name, np.exp(move))
        share = expected / expected.sum()
        return np.inf if longest > _LONGEST_STEP / 3 else float(share @ (move - share @ move) ** 2)
