"""Noticing that the loans being scored are not written as training's were, and saying so once."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Iterator, Mapping
from math import sqrt
from operator import itemgetter
from threading import Lock
from typing import Any

import numpy as np
import polars as pl

from connectors.tables.words import is_word
from engine.core.protocols import Floats
from engine.stats.bins import numbers_of
from engine.stats.profiles import Profile

log = logging.getLogger(__name__)

# Shares are judged from this many loans on, and counted afresh after a block, so that a long past hides no change.
_FEWEST, _BLOCK = 20, 200
_MOST_ROWS_READ = 10_000
# A share must rise by this much, or by the less if training had none, and by this many standard errors.
_RISE, _RISE_FROM_NONE, _ERRORS = 0.2, 0.05, 5.0
# A tenth of training lies beyond each outer percentile. In another unit, most values do.
_MOST = 0.6
_FAR = 10.0
# What is taken to have been empty in training, for a model that has no profile.
_UNKNOWN_MISSING = 0.75
_NO_NUMBER = float("inf")
_COUNTS = LOANS, MISSING, ZERO, NEGATIVE, SIZED, SMALL, LARGE, TINY, HUGE = range(9)


class InputWatch:
    """`warnings` holds what has been said of each feature. `numeric` says of each input whether it is a number."""

    def __init__(self, numeric: Mapping[str, bool], profile: Profile) -> None:
        self.warnings: dict[str, list[str]] = {}
        #: The features whose shares and sizes are not judged.
        self.ignored: set[str] = set()
        self._numeric, self._said = dict(numeric), set[tuple[str, str]]()
        self._profiles = [profile.get(name, {}) for name in numeric]
        self._limits = np.array([_limits(own.get("sizes")) for own in self._profiles]).reshape(-1, 4).T[:, :, None]
        self._counts = np.zeros((len(_COUNTS), len(numeric)), dtype=np.int64)
        # One name too many, so that a single input gives a tuple too.
        self._values_of = itemgetter(*numeric, *list(numeric)[:1]) if numeric else None
        self._waiting, self._due, self._lock = deque[tuple[Any, ...]](), 1, Lock()

    def see(self, features: pl.DataFrame) -> None:
        """Take in a batch of prepared loans."""
        if not features.height or not self._numeric:
            return
        step = features.height // _MOST_ROWS_READ + 1
        columns = (features[name].gather_every(step) if step > 1 else features[name] for name in self._numeric)
        self._count(np.array([_values(own, self._numeric[own.name]) for own in columns]), features.height >= _FEWEST)

    def see_one(self, loan: Mapping[str, Any]) -> None:
        """Take in a prepared loan. The first is judged at once, and later ones in groups."""
        if not self._values_of:
            return
        self._waiting.append(self._values_of(loan))
        if len(self._waiting) >= self._due:
            with self._lock:
                loans = [self._waiting.popleft() for _ in range(len(self._waiting))]
                self._due = min(_BLOCK, max(_FEWEST, 2 * self._due))
            if loans:
                columns = zip(zip(*loans, strict=True), self._numeric.values(), strict=False)
                self._count(np.array([_plain_values(*each) for each in columns]), afresh=False)

    def say(self, feature: str, kind: str, sentence: str) -> None:
        """Warn, unless that has been done for this feature and this kind of doubt."""
        if (feature, kind) not in self._said:
            self._said.add((feature, kind))
            self.warnings.setdefault(feature, []).append(sentence)
            log.warning("%s", sentence)

    def _count(self, values: Floats, afresh: bool) -> None:
        """`values` has a row for each input. An infinity stands for a value that is there, but is no number."""
        size = np.where(np.isfinite(values) & (values != 0), np.abs(values), np.nan)
        tiny, small, large, huge = self._limits
        tests = (
            np.isnan(values),
            values == 0,
            values < 0,
            size > 0,
            size < small,
            size > large,
            size < tiny,
            size > huge,
        )
        counts = np.vstack([np.full(len(values), values.shape[1]), np.count_nonzero(tests, axis=2)])
        with self._lock:
            total = counts if afresh else counts + self._counts
            self._counts = total * (total[LOANS] < _BLOCK)
        for name, profile, own, sizes in zip(self._numeric, self._profiles, total.T.tolist(), size, strict=True):
            if name not in self.ignored:
                for kind, sentence in _doubts(name, profile, own, sizes):
                    self.say(name, kind, sentence)


def _limits(sizes: list[float] | None) -> tuple[float, ...]:
    if not sizes:
        return 0, 0, np.inf, np.inf
    least, low, middle, high, greatest = sizes
    return least / _FAR, min(low, middle / 2), max(high, middle * 2), greatest * _FAR


def _values(column: pl.Series, numeric: bool) -> Floats:
    if not numeric:
        return np.where(column.is_null().to_numpy(), np.nan, _NO_NUMBER)
    values = numbers_of(column)
    return np.where(is_word(values), _NO_NUMBER, values)


def _plain_values(values: tuple[Any, ...], numeric: bool) -> Floats:
    if not numeric:
        return np.array([np.nan if value is None else _NO_NUMBER for value in values])
    try:
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        return np.array([_NO_NUMBER if isinstance(value, str) else value for value in values], dtype=np.float64)


def _doubts(name: str, profile: dict[str, Any], counts: list[int], sizes: Floats) -> Iterator[tuple[str, str]]:
    loans, sized = counts[LOANS], counts[SIZED]
    for place, kind, state, effect in (
        (MISSING, "missing", "empty", "Those loans are scored as if it were unknown"),
        (ZERO, "zero", "0", "If 0 stands for unknown, leave the value empty"),
        (NEGATIVE, "negative", "negative", "If that is a code for unknown, leave the value empty"),
    ):
        trained = profile.get(kind, _UNKNOWN_MISSING if place == MISSING else 1.0)
        if _has_risen(counts[place], loans, trained):
            then = f", against {trained:.0%} in training" if kind in profile else ""
            yield kind, f"'{name}' is {state} in {counts[place] / loans:.0%} of the loans being scored{then}. {effect}."
    if not (beyond := max(counts[SMALL], counts[LARGE])):
        return
    far = counts[TINY] + counts[HUGE]
    # One loan far beyond all of training is enough, while it is all that there is to go by.
    if (beyond >= _MOST * sized and (sized >= _FEWEST or far >= _MOST * sized)) and (sizes > 0).any():
        now, then = float(np.nanmedian(sizes)), profile["sizes"][2]
        yield (
            "unit",
            (
                f"'{name}' is typically {now:,.6g} in the loans being scored, against {then:,.6g} in training. "
                "Check that it is in the same unit."
            ),
        )
    elif _has_risen(far, loans, 0.0):
        yield (
            "unit",
            (
                f"'{name}' is far outside training's {profile['sizes'][0]:,.6g} to {profile['sizes'][-1]:,.6g} in "
                f"{far / loans:.0%} of the loans being scored. Check for another unit, or a code such as 9999."
            ),
        )


def _has_risen(count: int, loans: int, trained: float) -> bool:
    if not count or loans < _FEWEST:
        return False
    error = sqrt(max(trained * (1 - trained), 0.01) / loans)
    return count / loans - trained > max(_RISE if trained else _RISE_FROM_NONE, _ERRORS * error)
