"""The hazard model, fitted for each way of leaving over the loans' whole lives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.core.protocols import Floats
from engine.models.hazard.binning import Binning
from engine.models.hazard.fitting import BinnedSpells, arrays, fit_hazard
from engine.models.hazard.model import HazardModel
from engine.models.hazard.spells import Grid, Placed, Spells

# The points are fitted on at most this many loans that had the event, and as many that did not.
_MOST_ROWS, _SLICE = 50_000, 2**17
# The fit ends when a sweep moves the hazards by about this share.
_TOLERANCE = 0.005
# An age counts as reached when this many loans have. Later ages get the mean of the last year, or of as many more
# months as hold this many events.
_REACHED_BY, _LAST_MONTHS, _LAST_EVENTS = 100, 12, 50
_VINTAGE = "(year of origination)"


@dataclass(frozen=True)
class Hazard:
    """A loan's chance of the event in a month of average times is `by_age[age] * risk`."""

    risk: Floats
    #: The part of `risk` that is due to how the loan's year of origination has turned out.
    vintage_risk: Floats
    by_age: Floats
    #: The oldest age whose hazard is the loans' own.
    reached: int
    #: By region and calendar month from `first_month`: the events that came, and those expected in average times.
    #: Both count independent loans, and their totals are equal.
    first_month: int
    events: Floats
    expected: Floats

    def level_until(self, month: int) -> float:
        """How the times up to this month compare with the average."""
        span = slice(max(month + 1 - self.first_month, 0))
        return float((self.events[:, span].sum() + 1e-9) / (self.expected[:, span].sum() + 1e-9))


def fit_lifetime_hazards(
    ways: Sequence[Spells], features: pl.DataFrame, draw: Floats, region: NDArray[np.integer], regions: int, now: int
) -> list[Hazard]:
    """A hazard for each way in which the same loans may leave. Spells are in whole months, up to the month `now`.

    `draw` is each loan's own random number from 0 to 1. The year of origination is one more feature. Its levels are
    shrunk like any others, so a steady trend is left to the calendar.
    """
    first = int(ways[0].vintage.min())
    year = ways[0].vintage // 12 - first // 12
    years = pl.Series(_VINTAGE, np.arange(year.max() + 1)).cast(pl.String).cast(pl.Categorical)
    features = pl.DataFrame([*features, years.gather(year)]).cast({pl.String: pl.Categorical, pl.Boolean: pl.Int8})
    chances = [_chances(spells) for spells in ways]
    rows = np.flatnonzero(draw < np.maximum.reduce(chances))
    sample = features[rows]
    binning, codes = Binning().updated(arrays(sample))

    def fit(spells: Spells, chance: Floats) -> HazardModel:
        own = np.flatnonzero(draw.take(rows) < chance.take(rows))
        drawn = spells.take(rows.take(own))
        drawn = replace(drawn, weight=drawn.weight / chance.take(rows.take(own)))
        binned = BinnedSpells(drawn, binning, {name: each.take(own) for name, each in codes.items()})
        return fit_hazard(binned, tolerance=_TOLERANCE)

    def hazard(spells: Spells, model: HazardModel, risk: Floats) -> Hazard:
        by_year = np.exp(model.effects[_VINTAGE]).take(binning.bins[_VINTAGE].assign(years))
        by_age, reached, events, expected = _over_all_loans(spells, model, risk, region, regions, now)
        return Hazard(risk, by_year.take(year), by_age, reached, first + 1, events, expected)

    models = list(map(fit, ways, chances))
    return list(map(hazard, ways, models, _risks(models, binning, features)))


def _risks(models: Sequence[HazardModel], binning: Binning, features: pl.DataFrame) -> Floats:
    """The models share their bins, so each loan is binned once."""
    log_risks = np.zeros((len(models), features.height))
    for start in range(0, features.height, _SLICE):
        some = features.slice(start, _SLICE)
        for name, codes in binning.codes(arrays(some)).items():
            for log_risk, model in zip(log_risks, models, strict=True):
                log_risk[start : start + _SLICE] += model.effects[name].take(codes)
    return np.exp(log_risks)


def _chances(spells: Spells) -> Floats:
    """Each loan's chance of being in the sample from which the points are fitted."""
    seen = (spells.exit > spells.entry) & (spells.weight > 0)
    had, had_not = (min(1.0, _MOST_ROWS / max(int((seen & own).sum()), 1)) for own in (spells.event, ~spells.event))
    return np.where(spells.event, had, had_not) * seen


def _over_all_loans(
    spells: Spells, model: HazardModel, risk: Floats, region: NDArray[np.integer], regions: int, now: int
) -> tuple[Floats, int, Floats, Floats]:
    """`Hazard.by_age`, `reached`, `events` and `expected`."""
    first = int(spells.vintage.min())
    grid = Grid(first, max(now - first, 1), max(int(spells.exit.max()), 1))
    events, expected = np.zeros((2, regions, grid.vintages))
    if not spells.event.any():
        return np.zeros(1), 0, events, expected
    ended = spells.take(np.flatnonzero(spells.event))
    precision = ended.weight.sum() / (ended.weight @ ended.weight)
    np.add.at(events, (region[spells.event], ended.vintage + ended.exit - first - 1), ended.weight * precision)

    # A chance is for a whole month, so the month of an event counts in full.
    rows = np.flatnonzero((spells.exit > spells.entry) & (spells.weight > 0))
    lives = replace(spells, event=np.zeros(len(spells), dtype=np.bool_))
    entering, leaving = (np.bincount(age.take(rows), minlength=grid.ages + 1) for age in (lives.entry, lives.exit))
    by_age, reached = _continued(
        -np.expm1(-model.by_age.take(np.arange(grid.ages), mode="clip")),
        loans=(entering - leaving).cumsum()[:-1],
        events=np.bincount(ended.exit - 1, ended.weight, grid.ages) * precision,
    )
    rows = rows.take(np.argsort(region.take(rows).astype(np.int16), kind="stable"))
    for number, own in enumerate(np.split(rows, np.bincount(region.take(rows), minlength=regions).cumsum()[:-1])):
        cells = Placed(lives.take(own), grid).at_risk(risk.take(own)) * by_age[:-1]
        expected[number] = np.bincount(grid.month.ravel(), cells.ravel())[: grid.vintages] * precision
    level = events.sum() / expected.sum()
    return np.r_[0.0, by_age * level], reached, events, expected * level


def _continued(by_age: Floats, loans: Floats, events: Floats) -> tuple[Floats, int]:
    """The curve with one more age, and with a flat hazard at the ages that too few loans have reached."""
    reached = int(np.flatnonzero(loans >= min(_REACHED_BY, loans.max() / 2))[-1]) + 1
    enough = np.count_nonzero(events[::-1].cumsum() >= _LAST_EVENTS) - 1
    # The young ages, at which loans seldom default, are never part of it.
    last = slice(max(min(reached - _LAST_MONTHS, enough), reached // 2), reached)
    flat = np.average(by_age[last], weights=loans[last])
    return np.r_[by_age[:reached], np.full(len(by_age) + 1 - reached, flat)], reached
