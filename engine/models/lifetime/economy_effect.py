"""How far economic drivers explain the calendar effect: a Poisson regression of defaults by region and month."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from engine.core.protocols import Floats
from engine.models.lifetime.economy import Economy
from engine.models.lifetime.hazards import Hazard

_ROUNDS = 60
# Ridge penalties, in defaults: on a driver's effect per standard deviation, and on a region's own level.
_DRIVER_PRIOR, _REGION_PRIOR = 4.0, 15.0
# No economy moves the hazard by more than e to this power.
_LARGEST = 5.0


@dataclass(frozen=True)
class EconomyEffect:
    """The factor on defaults is exp(`base` of the region + `sizes` x (the drivers - their `usual` values there))."""

    sizes: Floats
    #: Half the width of each size's 95% interval.
    margins: Floats
    usual: Floats
    base: Floats
    #: By region, the log of the mean factor over all the published history.
    long_run: Floats
    #: The months that it learnt from, and each driver's lowest and highest value in them.
    months: int
    ranges: Floats
    #: The share of the calendar effect's deviance, by quarter, that the drivers account for.
    explained: float

    def log_factor(self, known: Floats) -> Floats:
        """By region and month. A month with no figure yet counts as usual."""
        moved = np.tensordot(self.sizes, np.nan_to_num(known - self.usual[:, :, None]), 1)
        return self.base[:, None] + np.clip(moved, -_LARGEST, _LARGEST)


def fit_economy(economy: Economy, hazard: Hazard, now: int) -> EconomyEffect:
    drivers, regions = economy.drivers, len(economy.regions)
    if not drivers:
        none, level = np.zeros(0), np.zeros(regions)
        return EconomyEffect(none, none, np.zeros((0, regions)), level, level, 0, np.zeros((0, 2)), 0.0)
    history = economy.known(min(each.series.first + each.series.delay for each in drivers), now)
    usual = np.nanmean(history, axis=2)
    known = economy.known(hazard.first_month, hazard.first_month + hazard.events.shape[1] - 1)
    region, month = np.nonzero(np.isfinite(known).all(axis=0) & (hazard.expected > 0))
    x, events = (known - usual[:, :, None])[:, region, month].T, hazard.events[region, month]
    expected = hazard.expected[region, month]
    stated = np.array([np.nan if each.size is None else each.size for each in drivers])
    sizes, margins, base = np.nan_to_num(stated), np.full(len(drivers), np.nan), np.zeros(regions)
    free, ranges, explained = np.isnan(stated), np.full((len(drivers), 2), np.nan), 0.0
    if events.sum():
        offset = expected * np.exp(np.clip(x @ sizes, -_LARGEST, _LARGEST))
        sizes[free], margins[free], base, fitted = _regression(x[:, free], events, offset, region, regions, month // 12)
        ranges = np.column_stack([each(known[:, region, month], axis=1) for each in (np.min, np.max)])
        flat = _deviance(events, expected * events.sum() / expected.sum(), month // 3)
        explained = 1 - _deviance(events, fitted, month // 3) / flat if flat > 1e-9 else 0.0
    moved = np.tensordot(sizes, np.nan_to_num(history - usual[:, :, None]), 1)
    long_run = base + np.log(np.exp(np.clip(moved, -_LARGEST, _LARGEST)).mean(axis=1))
    return EconomyEffect(sizes, margins, usual, base, long_run, len(np.unique(month)), ranges, explained)


def _regression(
    x: Floats, events: Floats, expected: Floats, region: np.ndarray, regions: int, year: np.ndarray
) -> tuple[Floats, Floats, Floats, Floats]:
    """The sizes, their margins, each region's base, and the fitted events.

    A region's own level is fitted again, since the loans' points have taken in some of the economy that it met.
    """
    from scipy.special import stdtrit

    centre = np.average(x, axis=0, weights=expected) if x.size else np.zeros(0)
    spread = np.sqrt((x - centre).T ** 2 @ expected / expected.sum())
    spread = np.where(spread > 1e-9, spread, np.inf)
    design = np.column_stack([np.ones(len(x)), (x - centre) / spread])
    prior = np.diag(np.r_[0.0, np.full(x.shape[1], _DRIVER_PRIOR)])
    beta, own = np.r_[np.log(events.sum() / expected.sum()), np.zeros(x.shape[1])], np.ones(regions)
    for _ in range(_ROUNDS):
        fitted = expected * np.exp(design @ beta)
        own = (np.bincount(region, events, regions) + _REGION_PRIOR) / (
            np.bincount(region, fitted, regions) + _REGION_PRIOR
        )
        fitted *= own.take(region)
        inverse = np.linalg.inv((design.T * fitted) @ design + prior)
        step = inverse @ (design.T @ (events - fitted) - prior @ beta)
        beta += step / max(1.0, np.abs(step).max())

    # The months of one year share their surprises, so each year counts as one observation.
    years = len(np.unique(year))
    scores = np.array([np.bincount(year, column * (events - fitted)) for column in design.T])
    clustered = inverse @ scores @ scores.T @ inverse * years / max(years - len(beta), 1)
    error = np.sqrt(np.maximum(np.diag(clustered), np.diag(inverse)))[1:]
    sizes = beta[1:] / spread
    return sizes, error * stdtrit(max(years - 1, 1), 0.975) / spread, beta[0] - sizes @ centre + np.log(own), fitted


def _deviance(events: Floats, fitted: Floats, period: np.ndarray) -> float:
    came, due = np.bincount(period, events), np.bincount(period, fitted)
    some = came > 0
    return float(2 * (came[some] @ np.log(came[some] / due[some]) - came.sum() + due.sum()))
