"""What a model's inputs looked like in training, in a few figures that its card can hold."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.tables.frames import as_feature
from connectors.tables.numbers import answers_as_numbers, not_a_number, numbers_in
from connectors.tables.precision import as_written
from connectors.tables.words import SPECIAL_MISSING, is_word, words_in, words_of
from engine.core.protocols import Features
from engine.stats.bins import holds_levels, numbers_of

#: By feature: the share `missing`. For a number also the shares `zero` and `negative`; `sizes`, which are the least,
#: the 10th, 50th and 90th percentiles and the greatest of its absolute values above zero; and some of its `words`.
Profile = dict[str, dict[str, Any]]

PROFILED_LOANS = 2_000
_RANKS = np.array([0, 0.1, 0.5, 0.9, 1])
_MOST_WORDS = 10


def profile_of(features: Features, names: Iterable[str]) -> Profile:
    """The profile of these features, from rows that are evenly spread.

    >>> profile_of(pl.DataFrame({"ltv": [60, 80, None, 0]}), ["ltv"])
    {'ltv': {'missing': 0.25, 'zero': 0.25, 'negative': 0.0, 'sizes': [60.0, 60.0, 60.0, 80.0, 80.0]}}
    """
    names = [name for name in names if name in features.columns]
    if not features.height or not names:
        return {}
    if features.height > PROFILED_LOANS:
        features = features[np.linspace(0, features.height - 1, PROFILED_LOANS).astype(np.intp)]
    if not isinstance(features, pl.DataFrame):
        return {name: _of_array(features.array(name)) for name in names}
    return {name: _of_column(features[name]) for name in names}


def is_flag(profile: dict[str, Any]) -> bool:
    """Whether a numeric feature held nothing but 0 and 1."""
    return set(profile.get("sizes", ())) == {1} and not profile["negative"]


def numeric_input(column: pl.Series, profile: dict[str, Any], takes_words: bool) -> tuple[pl.Series, list[pl.Series]]:
    """A column given for a numeric feature: its numbers, and for each kind of fault why a row is refused."""
    is_boolean, faults = column.dtype == pl.Boolean, []
    if (column := as_feature(column)).dtype != pl.Categorical():
        column = column.to_physical().cast(pl.Float64)
    else:
        column, fault = numbers_in(column)
        faults.append(fault)
    if is_flag(profile) or (is_boolean and not profile):
        column = answers_as_numbers(column)
    # Where training held words, one more is like a new category. Where it held none, a word is a fault.
    if not takes_words and "words" not in profile and (words := words_of(column)) is not None:
        faults.append(not_a_number(words.set(words.str.contains(SPECIAL_MISSING).fill_null(False), None)))
    return column, faults


def _of_column(column: pl.Series) -> dict[str, Any]:
    if column.dtype.is_numeric():
        return _of_array(numbers_of(column))
    return {"missing": _share(column.null_count(), len(column))}


def _of_array(values: NDArray[Any]) -> dict[str, Any]:
    if holds_levels(values):
        return {"missing": _share(np.count_nonzero(values == 0), len(values))}
    numbers = values[np.isfinite(values)]
    sizes = np.sort(np.abs(numbers[numbers != 0]))
    counts = {
        "missing": len(values) - len(numbers) - np.count_nonzero(is_word(values)),
        "zero": len(numbers) - len(sizes),
        "negative": np.count_nonzero(numbers < 0),
    }
    profile: dict[str, Any] = {name: _share(count, len(values)) for name, count in counts.items()}
    if len(sizes):
        ranked = as_written(sizes.take(np.rint(_RANKS * (len(sizes) - 1)).astype(np.intp)))
        profile["sizes"] = [float(f"{size:.4g}") for size in ranked.tolist()]
    if words := words_in(values):
        profile["words"] = sorted(words, key=lambda word: -words[word])[:_MOST_WORDS]
    return profile


def _share(count: Any, total: int) -> float:
    return round(int(count) / total, 4)
