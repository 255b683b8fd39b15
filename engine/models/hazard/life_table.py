"""Events and time at risk by vintage and age, and the two curves that they give."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from engine.core.protocols import Floats
from engine.models.hazard.spells import Grid
from engine.stats.woe import sums

# The widths of the smoothing, in months. An age with many more events than `_OWN_EVENTS` keeps its own hazard.
_AGE_WIDTH, _MONTH_WIDTH, _VINTAGE_WIDTH, _OWN_EVENTS = 1.5, 2.0, 3.0, 5.0
_ROUNDS = 4


@dataclass(frozen=True)
class LifeTable:
    """Sums by cell. Time at risk counts each loan by its relative risk.

    `squares` is the sum of the events' squared weights.
    """

    grid: Grid
    events: Floats
    at_risk: Floats
    squares: float

    @property
    def precision(self) -> float:
        """The factor that turns weights into numbers of independent loans."""
        return float(self.events.sum() / self.squares) if self.squares else 1.0

    def by_month(self, cells: Floats) -> Floats:
        """Sums by calendar month, from the month after the first vintage to the last in which any loan was at risk."""
        months = int(self.grid.month[self.at_risk > 0].max(initial=0)) + 1
        return sums(self.grid.month.ravel(), cells.ravel())[:months]

    def curves(self) -> tuple[Floats, Floats]:
        """The hazard by month of age, and a multiplier for each calendar month whose mean is 1.

        Vintages get no effect of their own, so a trend that the points do not explain is the calendar's.
        """
        events, at_risk = self.events * self.precision, self.at_risk * self.precision
        at_age, in_month = events.sum(axis=0), _smoothed(self.by_month(events), _MONTH_WIDTH)
        # Half an event keeps every hazard above zero.
        flat = max(at_age.sum(), 0.5) / max(at_risk.sum(), 1e-300)
        by_month = np.ones(len(in_month))
        for _ in range(_ROUNDS):
            exposed = (at_risk * by_month.take(self.grid.month, mode="clip")).sum(axis=0)
            smooth = (_smoothed(at_age, _AGE_WIDTH) + 1e-3) / (_smoothed(exposed, _AGE_WIDTH) + 1e-3 / flat)
            by_age = (at_age + _OWN_EVENTS) / (exposed + _OWN_EVENTS / smooth)
            expected = self.by_month(at_risk * by_age)
            by_month = (in_month + 1) / (_smoothed(expected, _MONTH_WIDTH) + 1)
        mean = by_month @ expected / expected.sum() if expected.any() else 1.0
        scale = max(at_age.sum(), 0.5) / (by_month @ expected) if expected.any() else 1.0
        return by_age * mean * scale, by_month / mean

    def by_vintage(self, hazard: Floats) -> Floats:
        """A multiplier for each vintage: its events over those that this hazard by cell expects."""
        events, expected = (
            _smoothed(cells.sum(axis=1) * self.precision, _VINTAGE_WIDTH)
            for cells in (self.events, self.at_risk * hazard)
        )
        return (events + 0.5) / (expected + 0.5)


@lru_cache(maxsize=4)
def _bell(width: float) -> Floats:
    bell = np.exp(-0.5 * (np.arange(-int(4 * width), int(4 * width) + 1) / width) ** 2)
    return bell / bell.sum()


def _smoothed(values: Floats, width: float) -> Floats:
    """A moving average, with the series mirrored at its ends."""
    bell, size = _bell(width), len(values)
    at = np.arange(-(len(bell) // 2), size + len(bell) // 2) % (2 * size)
    return np.convolve(values.take(np.minimum(at, 2 * size - 1 - at)), bell, "valid")
