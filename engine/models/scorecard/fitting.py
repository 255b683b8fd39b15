"""From a sample of loans to a points table."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.errors import InputError, suggestion
from connectors.tables import as_categories
from connectors.tables.frames import by_column
from connectors.tables.numbers import numbers_in
from connectors.tables.precision import one_as_written
from connectors.tables.words import repeated_words, words_of
from engine.core.protocols import Features, Floats, Sample, frame_of, goods_to_draw
from engine.models.scorecard.binning import find_intervals
from engine.models.scorecard.coarsening import coarsened
from engine.models.scorecard.grouping import FOLDS, find_groups
from engine.models.scorecard.joint import fine_bins, fit_jointly
from engine.models.scorecard.merging import MergeRules
from engine.models.scorecard.scaling import Scaling
from engine.models.scorecard.selection import select
from engine.models.scorecard.table import Characteristic, Evidence, PointsTable
from engine.stats.bins import Arrays, Bins, Codes, Groups, Intervals, arrays_of, holds_levels
from engine.stats.woe import Counts, Tally

log = logging.getLogger(__name__)

#: The settings that a joint fit has no use for.
OF_SELECTION = ("min_iv_gain", "min_bin_size", "ridge")
_ROWS_FITTED_WHOLE = 100_000
# In a joint fit, a feature that moves the odds by less than this share is left off the table.
_LEAST_SPREAD = 0.01


@dataclass(frozen=True)
class Binned:
    """A feature's bins, the evidence for them, and the bin that each working row is learnt from."""

    bins: Bins
    evidence: Evidence
    codes: Codes


@dataclass(frozen=True)
class ScorecardLearner:
    """The settings are those of `engine.Scorecard`."""

    monotone: bool = True
    min_bin_size: float = 0.02
    min_iv_gain: float = 0.03
    ridge: float = 0.0
    cuts: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    special: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    base_score: float = 600.0
    base_odds: float = 50.0
    pdo: float = 20.0
    decimals: int | None = None
    joint: bool = False

    def __post_init__(self) -> None:
        for name in ("min_bin_size", "min_iv_gain", "ridge", "base_score", "base_odds", "pdo"):
            value = getattr(self, name)
            least = -math.inf if name == "base_score" else 0
            if not (isinstance(value, int | float | np.number) and value >= least):
                raise InputError(f"The scorecard's {name} must be a number of zero or more, not {value!r}.")
        for name in ("cuts", "special"):
            lists = getattr(self, name)
            if not isinstance(lists, Mapping) or any(np.isscalar(values) for values in lists.values()):
                raise InputError(f"The scorecard's {name} must give a list for each feature, not {lists!r}.")
        for name in ("monotone", "joint"):
            if not isinstance(value := getattr(self, name), int | np.bool_):
                raise InputError(f"The scorecard's {name} must be true or false, not {value!r}.")
        given = [name for name in OF_SELECTION if getattr(self, name) != getattr(ScorecardLearner, name)]
        if self.joint and given:
            raise InputError(f"A joint scorecard selects no features and merges no bins, so leave out {given[0]}.")
        _ = self.scaling

    @property
    def scaling(self) -> Scaling:
        # By default, rounding moves a loan's odds by under 0.02% a feature, whatever the scale.
        enough = min(6, max(0, math.ceil(math.log10(2000 / self.pdo)))) if self.pdo else 0
        decimals = enough if self.decimals is None else self.decimals
        return Scaling(float(self.base_score), float(self.base_odds), float(self.pdo), decimals)

    def fit(self, sample: Sample, seed: int) -> PointsTable:
        return self.fit_with_evidence(sample, seed)[0]

    def fit_with_evidence(self, sample: Sample, seed: int) -> tuple[PointsTable, dict[str, Binned]]:
        """The table, and the bins of every feature, chosen or not."""
        self._check(sample)
        random = np.random.default_rng(seed)
        working = _thinned(sample, random)
        if self.joint:
            return self._fit_jointly(sample, working)
        fold = random.integers(FOLDS, size=len(working)) if working.group is None else working.group % FOLDS
        binned = self._bin_all(sample, working, fold)
        useful = [name for name, each in binned.items() if each.evidence.information_value > 1e-9]
        risk_columns = np.ones((1 + len(useful), len(working)))
        for row, name in enumerate(useful, start=1):
            np.take(-binned[name].evidence.woe, binned[name].codes, out=risk_columns[row], mode="clip")
        intercept, coefficients = select(risk_columns, working, self.min_iv_gain, self.ridge)
        if rows := _one_of_each_flawless_bin([binned[useful[number]] for number in coefficients], working):
            rows_then = np.r_[: len(working), rows]
            padded = _with_half_defaults(working.take(rows_then), len(rows))
            intercept, coefficients = select(risk_columns[:, rows_then], padded, self.min_iv_gain, self.ridge)

        scaling = self.scaling
        characteristics = []
        for number, coefficient in coefficients.items():
            each = binned[useful[number]]
            points = scaling.rounded(scaling.factor * coefficient * each.evidence.woe)
            evidence = replace(each.evidence, coefficient=coefficient)
            characteristics.append(Characteristic(useful[number], each.bins, points, evidence))
        return PointsTable(scaling.offset, tuple(characteristics), scaling).shifted(intercept), binned

    def _fit_jointly(self, sample: Sample, working: Sample) -> tuple[PointsTable, dict[str, Binned]]:
        tally, bins, codes, counts, binned = Tally(working), {}, {}, {}, {}
        for name, values in _arrays(sample.inputs, working.inputs).items():
            specials = () if holds_levels(values) else self.special_numbers(name)
            bins[name] = self.own_bins(name, values) or fine_bins(values, specials)
            codes[name] = bins[name].assign_array(values).astype(np.intp)
            counts[name] = tally.at_maturity(codes[name], len(bins[name]))
        intercept, effects = fit_jointly(bins, codes, working, self.cuts if self.monotone else bins)
        for name, own in counts.items():
            evidence = Evidence(own, -effects[name], max(own.information_value(-effects[name]), 0.0))
            binned[name] = Binned(bins[name], evidence, codes[name])
        return self.table_of(bins, effects, counts, 1.0).shifted(intercept), binned

    def table_of(
        self, bins: Mapping[str, Bins], effects: Mapping[str, Floats], counts: Mapping[str, Counts], slope: float
    ) -> PointsTable:
        """From effects on risk that were fitted together, for fine bins. An average loan has even odds on it."""
        found = (self._points(name, bins[name], -own, counts[name], slope) for name, own in effects.items())
        ranked = sorted(filter(None, found), key=lambda each: -each.evidence.information_value if each.evidence else 0)
        return PointsTable(self.scaling.offset, tuple(ranked), self.scaling)

    def _points(self, name: str, bins: Bins, woe: Floats, counts: Counts, slope: float) -> Characteristic | None:
        """The weight of evidence here is shrunk, and net of the other features."""
        size = counts.goods + counts.bads
        if np.sqrt(size @ woe**2 / size.sum()) < _LEAST_SPREAD:
            return None
        if name not in self.cuts:
            apart = () if isinstance(bins, Intervals) else self.special_levels(name)
            bins, into, woe = coarsened(bins, woe, size, apart)
            counts = counts.merged(into, len(bins))
        elif self.monotone and isinstance(bins, Intervals):
            _warn_unless_monotone(name, woe[: len(bins.cuts) + 1])
        evidence = Evidence(counts, woe, max(counts.information_value(woe), 0.0), slope)
        return Characteristic(name, bins, self.scaling.rounded(self.scaling.factor * slope * woe), evidence)

    def _check(self, sample: Sample) -> None:
        for name in (*self.cuts, *self.special):
            if name not in sample.inputs.columns:
                hint = suggestion(name, sample.inputs.columns)
                raise InputError(f"Cuts or special values are given for '{name}', which is not a feature.{hint}")
        if not sample.weight[sample.bad].sum() or not sample.weight[~sample.bad].sum():
            raise InputError("A scorecard needs both goods and bads, and these loans are all of one class.")

    def _bin_all(self, sample: Sample, working: Sample, fold: Codes) -> dict[str, Binned]:
        tally = Tally(working)
        tally_all = tally if working is sample else Tally(sample)
        least_loans = self.min_bin_size * (sample.count.sum() if self.min_bin_size < 1 else 1)
        rules = MergeRules(least_loans, tally.precision)

        arrays = _arrays(sample.inputs, working.inputs)

        def bin_one(name: str) -> Binned:
            bins, codes, held_out = self._find_bins(name, arrays[name], working.count, fold, tally, rules)
            counts = tally_all.at_maturity(
                codes if working is sample else bins.assign(sample.features[name]), len(bins)
            )
            learnt = counts if held_out is None else tally.at_maturity(held_out, len(bins))
            woe = learnt.woe(tally.precision)
            if name in self.cuts and self.monotone and isinstance(bins, Intervals):
                _warn_unless_monotone(name, woe[: len(bins.cuts) + 1][counts.loans[: len(bins.cuts) + 1] > 0])
            evidence = Evidence(counts, woe, learnt.information_value(woe), 0.0, held_out is not None)
            return Binned(bins, evidence, codes if held_out is None else held_out)

        return dict(zip(arrays, by_column(bin_one, list(arrays), len(sample)), strict=True))

    def _find_bins(
        self, name: str, values: NDArray[Any], count: Floats, fold: Codes, tally: Tally, rules: MergeRules
    ) -> tuple[Bins, Codes, Codes | None]:
        if (own := self.own_bins(name, values)) is not None:
            return own, own.assign_array(values), None
        if holds_levels(values):
            return find_groups(values, fold, tally, rules, self.special_levels(name))
        return *find_intervals(values, count, tally, rules, self.special_numbers(name), self.monotone), None

    def own_bins(self, name: str, values: NDArray[Any]) -> Bins | None:
        """The bins of a feature for which the user gave cuts."""
        if name not in self.cuts:
            return None
        if holds_levels(values):
            return _own_groups(name, [*self.cuts[name], *([special] for special in self.special.get(name, ()))])
        return Intervals(_own_numbers(name, self.cuts[name]), self.special_numbers(name), repeated_words(values))

    def special_numbers(self, name: str) -> tuple[float, ...]:
        # A word has its bin without being asked for.
        return _own_numbers(name, [each for each in self.special.get(name, ()) if not _is_word(each)])

    def special_levels(self, name: str) -> tuple[str, ...]:
        return _own_levels(self.special.get(name, ()))


def _arrays(whole: Features, working: Features) -> Arrays:
    """The working rows of every feature that may hold a value, in the order of their names."""
    if not isinstance(working, pl.DataFrame):
        return {name: working.array(name) for name in working.columns}
    names = sorted(column.name for column in frame_of(whole) if column.null_count() < len(column))
    columns = (working[name] for name in names)
    arrays = arrays_of(pl.DataFrame([own if own.dtype.is_numeric() else as_categories(own) for own in columns]))
    return {name: arrays[name] for name in names}


def _thinned(sample: Sample, random: np.random.Generator) -> Sample:
    """All the bads, and enough goods, weighted to stand for the rest."""
    bads = int(sample.bad.sum())
    share = goods_to_draw(bads) / (len(sample) - bads)
    if share > 0.8 or len(sample) <= _ROWS_FITTED_WHOLE:
        return sample
    kept = sample.take(np.flatnonzero(sample.bad | (random.random(len(sample), dtype=np.float32) < share)))
    stands_for = np.where(kept.bad, 1.0, sample.weight[~sample.bad].sum() / kept.weight[~kept.bad].sum())
    return replace(kept, weight=kept.weight * stands_for, count=kept.count * np.where(kept.bad, 1.0, 1 / share))


def _one_of_each_flawless_bin(chosen: Sequence[Binned], working: Sample) -> list[int]:
    """A row from each bin that has no default, in a feature whose other bins cannot hold its coefficient back."""
    rows = []
    for each in chosen:
        counts = each.evidence.counts
        if np.count_nonzero(counts.bads) == 1:
            flawless = np.flatnonzero((counts.bads == 0) & (counts.goods > 0))
            rows += [int(found[0]) for code in flawless if len(found := np.flatnonzero(each.codes == code))]
    return rows


def _with_half_defaults(sample: Sample, rows: int) -> Sample:
    """The sample with its last rows as half a default each, which is Jeffreys' prior. No PD is then next to zero."""
    added = np.arange(len(sample)) >= len(sample) - rows
    weight = np.where(added, np.median(sample.weight[sample.bad]) / 2, sample.weight)
    return replace(sample, bad=sample.bad | added, weight=weight)


def _own_numbers(name: str, values: Sequence[Any]) -> tuple[float, ...]:
    try:
        return tuple(sorted({one_as_written(float(value)) for value in values if math.isfinite(float(value))}))
    except (TypeError, ValueError):
        raise InputError(f"'{name}' is numeric, so its cuts and special values must be numbers: {values!r}.") from None


def _is_word(value: Any) -> bool:
    return isinstance(value, str) and words_of(numbers_in(pl.Series([value]))[0]) is not None


def _own_levels(values: Sequence[Any]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(as_categories(pl.Series([value])).item() for value in values))


def _own_groups(name: str, groups: Sequence[Any]) -> Groups:
    if any(np.isscalar(group) for group in groups):
        raise InputError(f"'{name}' is categorical, so its cuts must be lists of levels, as in [['A', 'B'], ['C']].")
    bins = Groups(tuple(_own_levels(group) for group in groups))
    if bins.levels.is_duplicated().any():
        raise InputError(f"A level of '{name}' stands in two of its groups. Keep it in one.")
    return bins


def _warn_unless_monotone(name: str, woe: Floats) -> None:
    steps = np.diff(woe)
    if (steps > 0).any() and (steps < 0).any():
        log.warning("The cuts given for '%s' are kept, but its default rate is not monotone across them.", name)
