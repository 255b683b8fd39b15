"""One loan through a scorecard in plain Python. Its figures are a batch's, to the last bit."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from functools import lru_cache, partial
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
from engine.models.scorecard.scaling import Scaling
from engine.models.scorecard.table import PointsTable
from engine.models.scoring.inputs import Inputs
from engine.models.terms import Terms
from engine.models.version import Version
from engine.stats.bins import Groups
from engine.stats.logistic import LOG_ODDS_LIMIT

#: A bin's points, the points that it loses, and the reason.
_Bin = tuple[float, float, str]

_LOST = itemgetter(1)
_EXACT, _MOST_SCORES = 2**53, 50_000
_DECIMAL = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]{1,20})?")


class _Lookup:
    """One feature's bins. `named` holds the levels of a category, or what comparing with the cuts cannot place."""

    def __init__(self, losses: BinLosses, wording: Mapping[str, str]) -> None:
        bins, self.feature = losses.characteristic.bins, losses.characteristic.feature
        self.wording = Wording.of(self.feature, wording)
        reasons = (self.wording.one(condition or "") for condition in losses.conditions)
        self.bins = list(zip(losses.characteristic.points.tolist(), losses.points.tolist(), reasons, strict=True))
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
        self.named[None] = self.bins[bins.missing]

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
        see: Callable[[Mapping[str, Any]], None],
    ) -> None:
        """`see` is shown each loan that is scored, with its ratios."""
        table = pd.model
        assert isinstance(table, PointsTable)
        self._base, self._scale = table.base_points, 10.0**table.scaling.decimals
        lookups = (_Lookup(each, settings.wording) for each in losses)
        self._lookups = [(each.feature, each.named, each.cuts, each.bins, each) for each in lookups]
        # Scores are rounded, so there are few of them, and their PDs cost a third of a loan's time.
        self._figures = lru_cache(_MOST_SCORES)(
            partial(_figures, table.scaling, pd.card.get("through_the_cycle_shift", 0.0))
        )
        self._reasons = reason_names(settings.reasons)
        self._blank: dict[str, Any] = {"pd": None, "score": None, "model": pd.name, "pd_ttc": None}
        terms = Terms.of(pd)
        self._decide = terms.of_one if terms.to_dict() else None
        self._blank |= terms.of_one(0.0)
        self._blank |= {"lgd": None, "expected_loss": None, "lgd_model": lgd.name} if lgd else {}
        self._blank |= dict.fromkeys([*sum(self._reasons, ()), "unseen"])

        readers = {True: level_of, False: _number, None: _either}
        self._readers = [(name, readers[kind]) for name, kind in inputs.kinds.items() if lgd or inputs.preparation]
        self._prepare = inputs.preparation.for_one_loan(list(inputs.kinds)) if inputs.preparation else None
        self._loss = _Loss(lgd, exposure, inputs) if lgd else None
        self._see, self.is_quick = see, lgd is None

    def score(self, loan: Mapping[str, Any], unseen_levels: dict[str, int]) -> dict[str, Any] | None:
        """None if a key is spelt otherwise, a value is not plain or a rule is broken: the batch's reader has those."""
        result = self._blank.copy()
        try:
            if self._readers:
                loan = {name: read(loan[name]) for name, read in self._readers}
                loan = self._prepare(loan) if self._prepare else loan
            total, adverse, unseen = self._points(loan)
            result["score"], result["pd"], result["pd_ttc"] = self._figures(round(total * self._scale))
            if self._decide:
                result.update(self._decide(result["pd"]))
            if self._loss:
                result["lgd"], result["expected_loss"] = self._loss.of(loan, result["pd"])
        except (KeyError, NotPlain):
            return None
        self._see(loan)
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
        for feature, named, cuts, bins, lookup in self._lookups:
            value = loan.get(feature, self)  # A defaultdict must not supply it.
            kind = type(value)
            if cuts is None:
                if kind is not str:
                    value = level_of(value)
                if (found := named.get(value)) is None:
                    unseen.append(feature)
                    found = lookup.at(-1, value)
            else:
                if not (kind is int and -_EXACT < value < _EXACT) and not (kind is float and isfinite(value)):
                    value = value if kind is str and value in named else _number(value)
                    value = value if value == value else None
                found = named.get(value) or bins[bisect_right(cuts, value)]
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
    if ((kind is int or isinstance(value, np.integer)) and abs(int(value)) < _EXACT) or (
        kind is str and _DECIMAL.fullmatch(value)
    ):
        return float(value)
    raise NotPlain


def _either(value: Any) -> float | str | None:
    """An input that only rules and ratios read."""
    return level_of(value) if isinstance(value, str | bool) else _number(value)


def _figures(scaling: Scaling, shift: float, units: int) -> tuple[float, float, float]:
    """The score, PD and through-the-cycle PD of so many units of the score's last decimal."""
    score = units / 10.0**scaling.decimals
    pd = _probability((scaling.offset - score) / scaling.factor)
    bounded = min(max(pd, 1e-12), 1 - 1e-12)
    return score, pd, _probability(float(np.log(bounded / (1 - bounded))) + shift)


def _probability(log_odds: float) -> float:
    # NumPy's exp and log, since the math module's can differ from them in the last bit.
    return 1 / (1 + float(np.exp(-min(max(log_odds, -LOG_ODDS_LIMIT), LOG_ODDS_LIMIT))))
