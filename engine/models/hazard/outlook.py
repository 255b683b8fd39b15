"""What a life table says of the months to come: today's hazard, and an allowance for how it wanders."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from engine.core.protocols import Floats
from engine.models.hazard.fitting import Memory
from engine.models.hazard.life_table import LifeTable

_MEMORIES = tuple(Memory(by_vintage=6 * months, by_month=months) for months in (16, 8, 4, 2))
# A shorter memory gets half its way when the square of its surprise, in standard errors, is about this.
# A fall takes more, since a PD that is too low costs more than one that is too high by the same factor.
_RISE, _FALL, _LEAST_BELIEF = 6.0, 20.0, 0.1
_MOST_ALLOWANCE = 0.5


class Level(NamedTuple):
    #: Events over those that the curve by age expects.
    ratio: float
    #: As many independent events as would give it the same precision.
    events: float


def current_level(table: LifeTable, by_age: Floats) -> Level:
    """From the whole table's ratio, through ever shorter memories, each believed as far as it is a surprise.

    A steady book so keeps the precision of a long memory, and a crisis is followed within months.
    """
    grid, events, expected = table.grid, table.events * table.precision, table.at_risk * by_age * table.precision
    last_month = grid.first + len(table.by_month(expected))
    if not expected.any():
        return Level(1.0, 1.0)
    ratio, share = (events.sum() + 0.5) / (expected.sum() + 0.5), np.full(expected.shape, 1 / expected.sum())
    for each in _MEMORIES:
        memory = each.weights(grid, last_month)
        weighted = memory * expected
        unit = weighted.sum() / np.vdot(memory, weighted)
        seen, due = unit * np.vdot(memory, events), unit * weighted.sum() * ratio
        surprise = (seen - due) ** 2 / ((seen + due) / 2)
        belief = 1 - (1 - _LEAST_BELIEF) / (1 + (surprise / (_RISE if seen > due else _FALL)) ** 2)
        ratio *= 1 + belief * (seen - due) / (due + 1)
        share += belief * (memory / weighted.sum() - share)
    return Level(float(ratio), float(ratio / np.vdot(share**2, expected)))


def allowance(table: LifeTable, by_age: Floats) -> float:
    """What to add to the log of today's hazard, to get the mean hazard that a new loan will meet.

    A hazard that may double or halve has a mean above its median. The allowance grows with how far this book's has
    moved, beyond chance, in the time that its loans take to default. It is zero for a steady book.
    """
    months = max(3, round(by_age @ np.arange(1, len(by_age) + 1) / by_age.sum()))
    events, expected = (table.by_month(cells) for cells in (table.events * table.precision, table.at_risk * by_age))
    if len(events) < 2 * months or not events.any():
        return 0.0
    expected *= events.sum() / expected.sum()
    events, expected = (np.convolve(each, np.ones(months), "valid") + 1 for each in (events, expected))
    level, noise = np.log(events / expected), 1 / events[months:] + 1 / events[:-months]
    weight = (expected[:-months] > 3) / (noise + 0.1)
    variance = weight @ ((level[months:] - level[:-months]) ** 2 - noise) / (weight.sum() + 10)
    # The mean lies half a variance above the median. From today's estimate, which lags, to the month of a new loan's
    # default, the variance is about twice that between the means of two neighbouring periods.
    return float(np.clip(variance, 0, _MOST_ALLOWANCE))
