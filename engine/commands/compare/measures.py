"""One contender's figures on one year's loans, exact and in every resample."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from engine.commands.compare.bootstrap import GROUPS
from engine.commands.compare.outcomes import Judged
from engine.core.protocols import Floats
from engine.stats.metrics import gini_of, losses, placements
from engine.stats.woe import sums

METRICS = ("gini", "log_loss", "calibration_error")


@dataclass(frozen=True)
class Measure:
    """`figures` has a row for each of `METRICS`: the estimate, then the resamples. What is undefined is NaN."""

    actual: float
    predicted: float
    figures: Floats


class Ranking:
    """A contender's PDs for some loans, sorted once for all outcome windows."""

    def __init__(self, pd: Floats, group: NDArray[np.intp], group_weights: Floats) -> None:
        self._pds, self._level = np.unique(pd, return_inverse=True)
        self._group, self._group_weights = group, group_weights

    @np.errstate(divide="ignore", invalid="ignore")
    def measure(self, outcomes: Judged, hazard_ratio: float) -> Measure:
        """`hazard_ratio` carries a PD from the horizon to the window: it multiplies the cumulative hazard."""
        pds = self._pds if hazard_ratio == 1 else -np.expm1(hazard_ratio * np.log1p(-self._pds))
        bad_level, bad_group = self._level.take(outcomes.bad_rows), self._group.take(outcomes.bad_rows)
        goods = sums(self._level, outcomes.goods, len(pds))
        bads = sums(bad_level, outcomes.bads, len(pds))
        gini = gini_of(goods, bads)

        # To first order, a resample moves Gini only through its loans' mean place among the other class.
        goods_below, bads_above = placements(goods, bads)
        groups = [
            *_group_sums(self._group, outcomes.goods, self._level, bads_above, losses(False, pds), pds),
            *_group_sums(bad_group, outcomes.bads, bad_level, goods_below, losses(True, pds), pds),
        ]
        totals = np.array(groups) @ self._group_weights.T
        good, good_place, good_loss, good_pd, bad, bad_place, bad_loss, bad_pd = totals
        # Resampling a mean of n values gives (n - 1) / (n + 1) of its variance, which matters when bads are few.
        defaults = max(len(outcomes.bads), 2)
        place = good_place / good + bad_place / bad * np.sqrt((defaults + 1) / (defaults - 1))
        actual, predicted = bad / (good + bad), (good_pd + bad_pd) / (good + bad)
        error = np.where(bad > 0, np.abs(np.log(predicted / actual)), np.nan)
        figures = np.array([gini + 2 * (place - place[0]), (good_loss + bad_loss) / (good + bad), error])
        return Measure(float(actual[0]), float(predicted[0]), figures)


def _group_sums(group: NDArray[np.intp], weight: Floats, level: NDArray[np.intp], *by_level: Floats) -> list[Floats]:
    """Each group's weight, then its weighted sum of each of the values."""
    return [sums(group, weight, GROUPS), *(sums(group, weight * values.take(level), GROUPS) for values in by_level)]
