"""One loan through a scorecard in plain Python. Its figures are a batch's, to the last bit."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from math import isfinite
from operator import itemgetter
from typing import Any

import numpy as np

from engine.models.scorecard.reasons import BinLosses, Wording, reason_names
from engine.models.scorecard.table import PointsTable
from engine.stats.bins import Groups
from engine.stats.logistic import LOG_ODDS_LIMIT

#: A bin's points, the points that it loses, and the reason.
_Bin = tuple[float, float, str]

_LOST = itemgetter(1)


class _Lookup:
    """One feature's bins. `named` holds the levels of a category, or the special values of a number."""

    def __init__(self, losses: BinLosses, wording: Mapping[str, str]) -> None:
        bins, self.feature = losses.characteristic.bins, losses.characteristic.feature
        self.wording = Wording.of(self.feature, wording)
        reasons = (self.wording.one(condition or "") for condition in losses.conditions)
        self.bins = list(zip(losses.characteristic.points.tolist(), losses.points.tolist(), reasons, strict=True))
        self.missing = self.bins[bins.missing]
        self.cuts = None if isinstance(bins, Groups) else bins.cuts
        self.named: dict[Any, _Bin]
        if isinstance(bins, Groups):
            self.named = {level: self.at(code, level) for level, code in bins.bin_of_level.items()}
        else:
            self.named = {value: self.bins[code] for code, value in enumerate(bins.specials, len(bins.cuts) + 1)}

    def at(self, code: int, level: str) -> _Bin:
        return (*self.bins[code][:2], self.wording.one(level))


class OneLoan:
    is_quick = True

    def __init__(
        self,
        name: str,
        table: PointsTable,
        shift: float,
        losses: Sequence[BinLosses],
        reasons: int,
        wording: Mapping[str, str],
    ) -> None:
        self._name, self._base, self._shift = name, table.base_points, shift
        self._offset, self._factor = table.scaling.offset, table.scaling.factor
        self._scale = 10.0**table.scaling.decimals
        self._lookups = [_Lookup(each, wording) for each in losses]
        self._reasons = reason_names(reasons)
        self._blank = dict.fromkeys(["pd", "score", "model", "pd_ttc", *sum(self._reasons, ()), "unseen"])

    def score(self, loan: Mapping[str, Any], unseen_levels: dict[str, int]) -> dict[str, Any] | None:
        """None if a key is spelt otherwise or a value is not plain, which is left to the batch's reader."""
        total, adverse, unseen = self._base, [], []
        for lookup in self._lookups:
            value = loan.get(lookup.feature, self)
            kind = type(value)
            if value is None:
                found = lookup.missing
            elif lookup.cuts is None:
                if kind is not str:
                    if kind is not int and kind is not bool:
                        return None
                    value = str(value).lower()
                if not (known := lookup.named.get(value)):
                    unseen.append(lookup.feature)
                found = known or lookup.at(-1, value)
            elif kind is float or isinstance(value, float | np.integer) or (kind is int and abs(value) < 2**53):
                finite = isfinite(value)
                found = lookup.named.get(value) or (
                    lookup.bins[bisect_right(lookup.cuts, value)] if finite else lookup.missing
                )
            else:
                return None
            total += found[0]
            if found[1] > 0:
                adverse.append(found)

        result = self._blank.copy()
        result["score"] = score = round(total * self._scale) / self._scale
        result["pd"] = pd = _probability((self._offset - score) / self._factor)
        pd = min(max(pd, 1e-12), 1 - 1e-12)
        result["pd_ttc"] = _probability(float(np.log(pd / (1 - pd))) + self._shift)
        result["model"] = self._name
        adverse.sort(key=_LOST, reverse=True)
        for (reason, points_lost), (_, lost, words) in zip(self._reasons, adverse, strict=False):
            result[reason], result[points_lost] = words, lost
        if unseen:
            result["unseen"] = ", ".join(unseen)
            for name in unseen:
                unseen_levels[name] = unseen_levels.get(name, 0) + 1
        return result


def _probability(log_odds: float) -> float:
    # NumPy's exp and log, since the math module's can differ from them in the last bit.
    return 1 / (1 + float(np.exp(-min(max(log_odds, -LOG_ODDS_LIMIT), LOG_ODDS_LIMIT))))
