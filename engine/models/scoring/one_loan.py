"""One loan through a scorecard in plain Python. Its figures are a batch's, to the last bit."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from decimal import Decimal
from math import isfinite, nan
from operator import itemgetter
from typing import Any

import numpy as np
import polars as pl

from connectors.tables import match_columns
from connectors.tables.precision import one_as_written
from engine.core.settings.score import ReasonSettings
from engine.models.preparation.plain import NotPlain, level_of, number_in
from engine.models.scorecard.reasons import BinLosses, Wording, reason_names
from engine.models.scorecard.table import PointsTable
from engine.models.scoring.inputs import Inputs
from engine.models.version import Version
from engine.stats.bins import Groups
from engine.stats.logistic import LOG_ODDS_LIMIT

#: A bin's points, the points that it loses, and the reason.
_Bin = tuple[float, float, str]

_LOST = itemgetter(1)
_DECIMAL = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]{1,20})?")


class _Lookup:
    """One feature's bins. `named` holds the levels of a category, or what comparing with the cuts cannot place."""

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
            # A number of single precision is taken as it was written, which can carry it over a cut.
            with np.errstate(over="ignore"):
                values = [*bins.specials, *np.array([*bins.cuts, *bins.specials], dtype=np.float32).tolist()]
            codes = dict(zip(values, bins.assign(pl.Series(values, dtype=pl.Float64)), strict=True))
            self.named = {value: self.bins[code] for value, code in (codes | bins.bin_of_word).items()}

    def at(self, code: int, level: str) -> _Bin:
        return (*self.bins[code][:2], self.wording.one(level))


class OneLoan:
    """`is_quick` says whether many loans are scored sooner one by one than in a batch."""

    def __init__(
        self,
        pd: Version,
        lgd: Version | None,
        exposure: str | None,
        inputs: Inputs,
        losses: Sequence[BinLosses],
        settings: ReasonSettings,
    ) -> None:
        table = pd.model
        assert isinstance(table, PointsTable)
        self._base, self._shift = table.base_points, pd.card.get("through_the_cycle_shift", 0.0)
        self._offset, self._factor = table.scaling.offset, table.scaling.factor
        self._scale = 10.0**table.scaling.decimals
        self._lookups = [_Lookup(each, settings.wording) for each in losses]
        self._reasons = reason_names(settings.reasons)
        self._blank: dict[str, Any] = {"pd": None, "score": None, "model": pd.name, "pd_ttc": None}
        self._blank |= {"lgd": None, "expected_loss": None, "lgd_model": lgd.name} if lgd else {}
        self._blank |= dict.fromkeys([*sum(self._reasons, ()), "unseen"])

        readers = {True: level_of, False: _number, None: _either}
        self._readers = [(name, readers[kind]) for name, kind in inputs.kinds.items() if lgd or inputs.preparation]
        self._prepare = inputs.preparation.for_one_loan(list(inputs.kinds)) if inputs.preparation else None
        self._loss = _Loss(lgd, exposure, inputs) if lgd else None
        self.is_quick = lgd is None

    def score(self, loan: Mapping[str, Any], unseen_levels: dict[str, int]) -> dict[str, Any] | None:
        """None if a key is spelt otherwise, a value is not plain or a rule is broken: the batch's reader has those."""
        result = self._blank.copy()
        try:
            if self._readers:
                loan = {name: read(loan[name]) for name, read in self._readers}
                loan = self._prepare(loan) if self._prepare else loan
            total, adverse, unseen = self._points(loan)
            result["score"] = score = round(total * self._scale) / self._scale
            result["pd"] = pd = _probability((self._offset - score) / self._factor)
            if self._loss:
                result["lgd"], result["expected_loss"] = self._loss.of(loan, pd)
        except (KeyError, NotPlain):
            return None
        pd = min(max(pd, 1e-12), 1 - 1e-12)
        result["pd_ttc"] = _probability(float(np.log(pd / (1 - pd))) + self._shift)
        adverse.sort(key=_LOST, reverse=True)
        for (reason, points_lost), (_, lost, words) in zip(self._reasons, adverse, strict=False):
            result[reason], result[points_lost] = words, lost
        if unseen:
            result["unseen"] = ", ".join(unseen)
            for name in unseen:
                unseen_levels[name] = unseen_levels.get(name, 0) + 1
        return result

    def _points(self, loan: Mapping[str, Any]) -> tuple[float, list[_Bin], list[str]]:
        """The total, the bins that lose points, and the features whose level is new."""
        total, adverse, unseen = self._base, [], []
        for lookup in self._lookups:
            value = loan.get(lookup.feature, self)  # A defaultdict must not supply it.
            kind = type(value)
            if lookup.cuts is None:
                if kind is not str and (value := level_of(value)) is None:
                    found = lookup.missing
                elif not (found := lookup.named.get(value)):  # type: ignore[assignment]
                    unseen.append(lookup.feature)
                    found = lookup.at(-1, value)
            else:
                if kind is not float and not (kind is int and abs(value) < 2**53):
                    value = value if kind is str and value in lookup.named else _number(value)
                found = lookup.named.get(value) or (
                    lookup.bins[bisect_right(lookup.cuts, value)] if isfinite(value) else lookup.missing
                )
            total += found[0]
            if found[1] > 0:
                adverse.append(found)
        return total, adverse, unseen


class _Loss:
    def __init__(self, lgd: Version, exposure: str | None, inputs: Inputs) -> None:
        from engine.models.scoring.one_loss import one_loss  # It loads scikit-learn, which a scorecard does not need.

        model: Any = lgd.model
        # The two models may differ on whether a feature is a category.
        agree = all(bool(inputs.kinds.get(name)) == (name in model.categorical) for name in model.features)
        self._predict = one_loss(model.estimator) if agree else None
        self._exposure = None
        if exposure:
            features = inputs.prepare(pl.DataFrame(schema=dict.fromkeys(inputs.kinds, pl.Float64)))[0].columns
            found = match_columns(features, [exposure])
            self._exposure = number_in(found[exposure]) if found else lambda _: nan

    def of(self, loan: Mapping[str, Any], pd: float) -> tuple[float, float | None]:
        """The LGD and the expected loss."""
        if not self._predict:
            raise NotPlain
        expected = pd * (lgd := self._predict(loan))
        if self._exposure:
            expected *= one_as_written(self._exposure(loan))
        return lgd, expected if expected == expected else None


def _number(value: Any) -> float:
    """A numeric input as a float, with NaN for missing."""
    kind = type(value)
    if value is None:
        return nan
    if kind is float or isinstance(value, float | np.float32 | Decimal):
        return float(value) if isfinite(value) else nan
    if ((kind is int or isinstance(value, np.integer)) and abs(int(value)) < 2**53) or (
        kind is str and _DECIMAL.fullmatch(value)
    ):
        return float(value)
    raise NotPlain


def _either(value: Any) -> float | str | None:
    """An input that only rules and ratios read."""
    return level_of(value) if isinstance(value, str | bool) else _number(value)


def _probability(log_odds: float) -> float:
    # NumPy's exp and log, since the math module's can differ from them in the last bit.
    return 1 / (1 + float(np.exp(-min(max(log_odds, -LOG_ODDS_LIMIT), LOG_ODDS_LIMIT))))
