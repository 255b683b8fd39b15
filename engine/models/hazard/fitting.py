"""Fitting a hazard model by penalised Poisson likelihood, one feature at a time.

Each step needs only sums of events and of expected events, by bin and by cell.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from engine.core.protocols import Features, Floats
from engine.models.hazard.binning import Binning, carried_over
from engine.models.hazard.life_table import LifeTable
from engine.models.hazard.model import HazardModel
from engine.models.hazard.spells import Grid, Placed, Spells
from engine.models.scorecard.shrinkage import Solver, centred, solver_for
from engine.stats.bins import Arrays, Bins, Codes, arrays_of
from engine.stats.crossed import Crossed, crossed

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


class BinnedSpells:
    """Spells with their bins, and while a model is fitted to them, each one's expected events."""

    def __init__(self, spells: Spells, binning: Binning, codes: Mapping[str, Codes]) -> None:
        self.spells, self.binning, self.grid = spells, binning, spells.grid
        self.last_month = int(np.ceil((spells.vintage + spells.exit).max()))
        groups = crossed(codes, {name: len(bins) for name, bins in binning.bins.items()})
        self.groups = [Crossed(each.sizes, each.cells.astype(np.intp)) for each in groups]
        self._placed = Placed(spells, self.grid)

    def begin(self, fading: Floats, effects: Mapping[str, Floats]) -> None:
        self._fading = fading
        #: The faded weight of each event.
        self.event_weight = self._placed.event_weight * fading.take(self._placed.event_cells)
        log_risk = np.zeros(len(self.spells))
        for group in self.groups:
            log_risk += group.table(effects).take(group.cells)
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

    def events(self) -> dict[str, Floats]:
        """For each feature, the faded events by bin."""
        tables = ((group, group.sums(self.event_weight, self._placed.event_rows)) for group in self.groups)
        return {name: group.by_bin(table, name) for group, table in tables for name in group.sizes}

    def sweep(self, features: Mapping[str, _Feature], effects: dict[str, Floats]) -> float:
        """Improve each feature in turn. Return the sum of the mean squares of their moves."""
        moved = 0.0
        for group in self.groups:
            expected, moves = group.sums(self._expected), {}
            for name in group.sizes:
                old = effects[name]
                effects[name], square = features[name].improved(old, group.by_bin(expected, name))
                moves[name], moved = effects[name] - old, moved + square
                group.along(expected, name)[:] *= np.exp(moves[name])[:, None]
            self._expected *= np.exp(group.table(moves)).take(group.cells)
        return moved


def arrays(features: Features) -> Arrays:
    """A frame's columns must be numeric or categorical, and it must outlive its arrays."""
    if isinstance(features, pl.DataFrame):
        return arrays_of(features) if features.width else {}
    return {name: features.array(name) for name in features.columns}


def fit_hazard(
    rows: BinnedSpells,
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
    grid, binning = rows.grid, rows.binning
    effects = {name: np.zeros(len(bins)) for name, bins in binning.bins.items()}
    if start:
        for name in effects.keys() & start.effects.keys():
            effects[name] = carried_over(start.effects[name], start.binning.bins[name], binning.bins[name])
    rows.begin(memory.weights(grid, rows.last_month), effects)
    if squares := rows.event_weight @ rows.event_weight:
        precision = rows.event_weight.sum() / squares
        features = {
            name: _Feature(binning.bins[name], precision * events, name not in free)
            for name, events in rows.events().items()
        }
        for _ in range(_MOST_SWEEPS):
            table = rows.life_table()
            by_age, by_month = table.curves()
            hazard = by_age * by_month.take(grid.month, mode="clip")
            if within_vintages:
                hazard *= table.by_vintage(hazard)[:, None]
            rows.set_hazard(hazard)
            if rows.sweep(features, effects) < tolerance**2:
                break
    by_age, by_month = rows.life_table().curves()
    return HazardModel(binning, effects, by_age, grid.first + 1, by_month)


class _Feature:
    def __init__(self, bins: Bins, events: Floats, monotone: bool) -> None:
        self._bins, self._events, self._monotone = bins, events, monotone
        self._solve: Solver | None = None

    def improved(self, old: Floats, expected: Floats) -> tuple[Floats, float]:
        """The effects after one step, and the mean square of the move: infinity if some bin has far to go."""
        events = self._events
        expected = expected * (events.sum() / expected.sum())
        time = expected * np.exp(-old)
        time /= time.sum()
        self._solve = self._solve or solver_for(self._bins, time, self._monotone)
        new = centred(self._solve(old, events, expected), self._bins, time, expected == 0)
        longest = float(np.abs(new - old).max(where=expected > 0, initial=0.0))
        if longest > _LONGEST_STEP:
            new = old + (new - old) * (_LONGEST_STEP / longest)
        move, share = new - old, expected / expected.sum()
        return new, np.inf if longest > _LONGEST_STEP / 3 else float(share @ (move - share @ move) ** 2)
