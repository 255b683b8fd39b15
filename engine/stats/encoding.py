"""A frame of features as a matrix of numbers, by rules frozen on the training rows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray
from scipy.special import logit

from connectors.errors import InputError, suggestion
from connectors.tables import as_categories
from connectors.tables.words import repeated_words, word_values
from engine.core.protocols import Floats
from engine.stats import bins
from engine.stats.rank_gauss import RankGauss, quantiles

Numbers = Literal["raw", "standard", "rank_gauss"]

_FEW_LEVELS = 10
_FOLDS = 5
_TAIL = 0.005
_LEAST_RATE = 1e-9


@dataclass(frozen=True)
class _Levels:
    """A figure for each level of a category: for null last, and 0 for a level not seen in training."""

    names: list[str]
    values: list[float]

    @cached_property
    def _lookup(self) -> tuple[bins.Groups, Floats]:
        return bins.Groups(tuple((name,) for name in self.names)), np.append(self.values, 0.0)

    def __call__(self, codes: bins.Codes) -> Floats:
        groups, values = self._lookup
        return values.take(groups.assign_array(codes))

    def __reduce__(self) -> tuple[type[_Levels], tuple[Any, ...]]:
        return _Levels, (self.names, self.values)  # the look-up belongs to this process


@dataclass(frozen=True)
class _Scale:
    """Clips the tails, then centres and scales. A null becomes the mean."""

    low: float
    high: float
    mean: float
    spread: float

    @classmethod
    def fit(cls, values: Floats, weight: Floats) -> _Scale:
        known = ~np.isnan(values) & (weight > 0)
        if not known.any():
            return cls(0.0, 0.0, 0.0, 1.0)
        values, weight = values[known], weight[known]
        low, high = quantiles(values, weight, np.array([_TAIL, 1 - _TAIL]))
        if low == high:  # a rare flag is all tail
            low, high = values.min(), values.max()
        values = values.clip(low, high)
        mean = np.average(values, weights=weight) if high > low else low
        spread = np.sqrt(np.average((values - mean) ** 2, weights=weight))
        return cls(float(low), float(high), float(mean), float(spread) or 1.0)

    def __call__(self, values: Floats) -> Floats:
        return np.where(np.isnan(values), 0.0, (values.clip(self.low, self.high) - self.mean) / self.spread)


@dataclass(frozen=True)
class _Column:
    name: str
    levels: _Levels | None
    transform: _Scale | RankGauss | None
    flag_nulls: bool
    words: tuple[str, ...] = ()

    def typed(self, series: pl.Series) -> pl.Series:
        if self.levels is not None:
            return as_categories(series)
        if series.dtype.is_numeric():
            return series
        return pl.Series(self.name, bins.numbers_of(series, words=True) if self.words else as_numbers(series))

    def flags(self, values: Floats) -> list[NDArray[np.bool_]]:
        if not self.flag_nulls and not self.words:
            return []
        words = [values.view(np.uint64) == bits for bits in word_values(self.words).view(np.uint64)]
        nulls = np.isnan(values) & ~np.any(words, axis=0)
        return [nulls, *words] if self.flag_nulls else words

    def finish(self, values: Floats) -> Floats:
        return values if self.transform is None else self.transform(values)


@dataclass(frozen=True)
class Encoding:
    """One matrix column for each feature, in order of name, then a 0/1 column for each flagged null or word.

    A level of a category becomes the log-odds of its mean target less those of the overall mean, shrunk by Bühlmann
    credibility; null is a level, and an unseen level counts as average. With `numbers="raw"`, numbers stay as they
    are and a null is NaN. "standard" and "rank_gauss" give columns of mean 0 and spread 1, with no NaN. A word among
    numbers is a null with a flag of its own, if it is repeated in training.

    >>> features = pl.DataFrame({"region": ["n", "n", "s", "s"], "age": [30, None, 50, 40]})
    >>> encoding, training_matrix = Encoding.fit(features, [1, 1, 0, 0])
    >>> encoding.features
    ('age', 'region')
    >>> encoding.matrix(pl.DataFrame({"age": [35], "region": ["east"]})).tolist()
    [[35.0, 0.0]]
    """

    columns: tuple[_Column, ...]

    @classmethod
    def fit(
        cls,
        features: pl.DataFrame,
        target: ArrayLike,
        weight: ArrayLike | None = None,
        *,
        numbers: Numbers = "raw",
        seed: int = 0,
        words: bool = True,
        group: NDArray[np.intp] | None = None,
    ) -> tuple[Encoding, Floats]:
        """The encoding, and the matrix to train on. `target` lies in 0..1.

        In that matrix a category of many levels is cross-fitted, so that no row's figure holds its own target,
        or that of another row in its `group`.
        """
        outcome = np.asarray(target, dtype=np.float64)
        weights = np.ones(len(outcome)) if weight is None else np.asarray(weight, dtype=np.float64)
        fold = (np.random.default_rng(seed).permutation(len(outcome)) if group is None else group) % _FOLDS
        columns, encoded = [], []
        for name in sorted(features.columns):
            series, levels = features[name], None
            if series.dtype.is_numeric():
                values = as_numbers(series)
            else:
                levels, values = _fit_levels(series, outcome, weights, fold)
            transform: _Scale | RankGauss | None = None
            if numbers == "rank_gauss" and levels is None:
                transform = RankGauss.fit(values, weights)
            elif numbers != "raw":
                transform = _Scale.fit(values, weights)
            nulls = np.isnan(values)
            flag_nulls = bool(numbers != "raw" and nulls.any() and not nulls.all())
            columns.append(_Column(name, levels, transform, flag_nulls, repeated_words(values) if words else ()))
            encoded.append(values)
        encoding = cls(tuple(columns))
        return encoding, encoding._stack(encoded, len(outcome))

    @property
    def features(self) -> tuple[str, ...]:
        """The columns that `matrix` reads."""
        return tuple(column.name for column in self.columns)

    @property
    def categorical(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns if column.levels is not None)

    @property
    def sources(self) -> tuple[str, ...]:
        """The feature behind each column of the matrix."""
        flags = (column.name for column in self.columns for _ in range(column.flag_nulls + len(column.words)))
        return (*self.features, *flags)

    def matrix(self, features: pl.DataFrame) -> Floats:
        require_columns(self.features, features.columns)
        arrays = bins.arrays_of(pl.DataFrame([column.typed(features[column.name]) for column in self.columns]))
        encoded = [(column.levels or _finite)(arrays[column.name]) for column in self.columns]
        return self._stack(encoded, features.height)

    def _stack(self, encoded: list[Floats], rows: int) -> Floats:
        pairs = list(zip(self.columns, encoded, strict=True))
        finished = [column.finish(values) for column, values in pairs]
        flags = [flag for column, values in pairs for flag in column.flags(values)]
        return np.array([*finished, *flags], dtype=np.float64).reshape(len(self.sources), rows).T

    def to_dict(self) -> dict[str, Any]:
        return {"columns": [_column_to_dict(column) for column in self.columns]}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Encoding:
        return cls(tuple(_column_from_dict(column) for column in data["columns"]))


def _column_to_dict(column: _Column) -> dict[str, Any]:
    data: dict[str, Any] = {"name": column.name, "flag_nulls": column.flag_nulls}
    if column.words:
        data["words"] = column.words
    if column.levels is not None:
        data["levels"] = {"names": column.levels.names, "values": column.levels.values}
    if column.transform is not None:
        data["scale" if isinstance(column.transform, _Scale) else "rank_gauss"] = dict(vars(column.transform))
    return data


def _column_from_dict(data: dict[str, Any]) -> _Column:
    levels = _Levels(**data["levels"]) if "levels" in data else None
    if levels is not None and not len(levels.values) - 1 == len(levels.names) == len(set(levels.names)):
        raise ValueError(f"the levels of '{data['name']}' do not match their figures")
    transform: _Scale | RankGauss | None = None
    if "scale" in data:
        transform = _Scale(**data["scale"])
    elif "rank_gauss" in data:
        transform = RankGauss(**data["rank_gauss"])
    return _Column(data["name"], levels, transform, data["flag_nulls"], tuple(map(str, data.get("words", ()))))


def require_columns(needed: Iterable[str], present: Iterable[str]) -> None:
    if absent := set(needed).difference(present):
        name = min(absent)
        raise InputError(f"The model needs the column '{name}'.{suggestion(name, present) or ' Add it.'}")


def as_numbers(series: pl.Series) -> Floats:
    """A column as floats, with NaN for a null, a word or an infinity."""
    return _finite(bins.numbers_of(series.cast(pl.Int8) if series.dtype == pl.Boolean else series))


def _finite(values: NDArray[Any]) -> Floats:
    return np.where(np.isinf(values), np.nan, values)


def numbered_levels(series: pl.Series) -> tuple[list[str], NDArray[np.intp]]:
    """A category's levels in order of name, and each row's place among them; null comes after the last."""
    series = as_categories(series)
    codes = bins.level_codes(series)
    present, names = bins.sorted_levels(codes)
    place = np.full(int(codes.max(initial=0)) + 1, len(names), dtype=np.intp)
    place[present] = np.arange(len(names))
    return names, place[codes]


def _fit_levels(series: pl.Series, target: Floats, weight: Floats, fold: NDArray[np.intp]) -> tuple[_Levels, Floats]:
    names, codes = numbered_levels(series)
    size = len(names) + 1
    mean = float(np.clip(np.average(target, weights=weight), _LEAST_RATE, 1 - _LEAST_RATE))
    totals, excess = (
        np.bincount(fold * size + codes, values, _FOLDS * size).reshape(_FOLDS, size)
        for values in (weight, weight * (target - mean))
    )
    noise = float(((weight * (target - mean)) ** 2).sum() / weight.sum())
    prior = _prior_weight(totals.sum(0), excess.sum(0), noise, mean)

    def log_odds(total: Floats, above: Floats) -> Floats:
        return logit(np.clip(mean + above / (total + prior), _LEAST_RATE, 1 - _LEAST_RATE)) - logit(mean)

    whole = log_odds(totals.sum(0), excess.sum(0))
    if len(names) <= _FEW_LEVELS:
        return _Levels(names, whole.tolist()), whole[codes]
    return _Levels(names, whole.tolist()), log_odds(totals.sum(0) - totals, excess.sum(0) - excess)[fold, codes]


def _prior_weight(totals: Floats, excess: Floats, noise: float, mean: float) -> float:
    """The weight at which a level's own mean is half believed: Bühlmann and Straub's moment estimate."""
    seen, total = totals > 0, totals.sum()
    if seen.sum() < 2 or noise == 0:
        return float(total)
    between = ((excess[seen] ** 2 / totals[seen]).sum() - (seen.sum() - 1) * noise) / (total - totals @ totals / total)
    # The floor keeps the levels in order when they look alike, for a tree that finds an interaction.
    return noise / min(max(between, noise / total), mean * (1 - mean))
