"""A scorecard by way of a hazard model."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.core.protocols import Floats
from engine.models.hazard.binning import Binning
from engine.models.hazard.fitting import BinnedSpells, Memory, fit_hazard
from engine.models.hazard.life_table import LifeTable
from engine.models.hazard.model import HazardModel
from engine.models.scorecard.fitting import ScorecardLearner
from engine.models.scorecard.table import PointsTable
from engine.stats.bins import Arrays, Codes, holds_levels
from engine.stats.logistic import log_odds_of_hazard
from engine.stats.woe import Counts

# A warm fit need not settle: the next one carries on from it.
_WARM, _COLD = 0.06, 0.01


class Fitted(NamedTuple):
    table: PointsTable
    hazard: HazardModel
    life_table: LifeTable
    #: For each row: whether it defaulted, its log-odds of doing so within the horizon, and its weight in the memory.
    bad: NDArray[np.bool_]
    risk: Floats
    weight: Floats


@dataclass(frozen=True)
class HazardScorecard:
    """It follows the `scorecard`'s cuts, special values, scaling and `monotone`."""

    scorecard: ScorecardLearner

    def binned(self, arrays: Arrays, last: Binning) -> tuple[Binning, dict[str, Codes]]:
        own = {name: bins for name in arrays if (bins := self.scorecard.own_bins(name, arrays[name])) is not None}
        specials = {name: self.scorecard.special_numbers(name) for name in arrays if not holds_levels(arrays[name])}
        return last.updated(arrays, own, specials)

    def fit(
        self, rows: BinnedSpells, count: Floats, memory: Memory, shown: Floats, start: HazardModel | None
    ) -> Fitted:
        """A row stands for `count` loans. `shown` is the share of a horizon's defaults that comes by each whole age."""
        free: Collection[str] = self.scorecard.cuts if self.scorecard.monotone else rows.binning.bins
        tolerance = _WARM if start else _COLD
        hazard = fit_hazard(rows, memory, start=start, free=free, tolerance=tolerance, within_vintages=True)
        spells, life_table = rows.spells, rows.life_table()
        fading = memory.weights(rows.grid, rows.last_month)
        weight = spells.weight * fading[:, 0].take(spells.vintage - rows.grid.first)
        ratio = np.vdot(fading, life_table.events) / np.vdot(fading, life_table.at_risk * hazard.by_age)
        in_horizon = ratio * hazard.by_age.sum() / max(shown[rows.grid.ages], 0.01)
        log_risk = np.log(rows.risk)
        intercept, slope = _straightened(log_risk, in_horizon, weight)

        ages = np.arange(len(shown))
        seen = np.interp(spells.exit, ages, shown) - np.interp(spells.entry, ages, shown)
        goods, bads = weight * np.maximum(seen, 1e-4) * ~spells.event, np.flatnonzero(spells.event)
        counts: dict[str, Counts] = {}
        for group in rows.groups:
            tables = group.sums(count), group.sums(goods), group.sums(weight[bads], bads)
            counts |= {name: Counts(*(group.by_bin(each, name) for each in tables)) for name in group.sizes}
        table = self.scorecard.table_of(hazard.binning.bins, hazard.effects, counts, slope).shifted(intercept)
        return Fitted(table, hazard, life_table, spells.event, intercept + slope * log_risk, weight)


def _straightened(log_risk: Floats, hazard: float, weight: Floats) -> tuple[float, float]:
    """The line in `log_risk` that is nearest to the log-odds of default. Its slope is 1 for small PDs."""
    step = max(1, len(log_risk) // 4_000)
    log_risk, weight = log_risk[::step], weight[::step]
    odds = log_odds_of_hazard(np.minimum(hazard * np.exp(log_risk), 3.0))
    mean, mean_odds = np.average(log_risk, weights=weight), np.average(odds, weights=weight)
    spread = weight @ (log_risk - mean) ** 2
    slope = (weight * (log_risk - mean)) @ odds / spread if spread > 1e-12 * weight.sum() else 1.0
    slope = round(max(float(slope), 1.0), 4)
    return float(mean_odds - slope * mean), slope
