"""Axes: a range, and round values to label along it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import ArrayLike

from engine.core.dates import month_start
from engine.core.protocols import Floats

Values = ArrayLike | Sequence[date]

_EPOCH = date(1970, 1, 1)
_MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 6000, 24000)
_MOST_DATE_TICKS = 9


def is_dates(values: Values) -> bool:
    array = np.asarray(values)
    return array.dtype.kind == "M" or (array.dtype == object and any(isinstance(value, date) for value in array))


def as_numbers(values: Values) -> Floats:
    """Numbers as floats, and dates as days since 1970. None is NaN."""
    if is_dates(values):
        return np.asarray(values, dtype="datetime64[D]").astype(np.float64)
    return np.asarray(values, dtype=np.float64)


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: tuple[tuple[float, str], ...] = ()

    def share(self, values: Values) -> Floats:
        """How far along the axis each value lies, from 0 to 1."""
        return np.clip((as_numbers(values) - self.low) / (self.high - self.low), 0, 1)


def _extent(groups: Iterable[Values]) -> tuple[float, float]:
    values = np.concatenate([np.empty(0), *(as_numbers(group) for group in groups)])
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)


def number_axis(groups: Iterable[Values], *, percent: bool = False, whole: bool = False, snug: bool = False) -> Axis:
    """An axis over all the values. It ends on round numbers unless `snug`; `whole` keeps its ticks to integers."""
    low, high = _extent(groups)
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        high = low + (abs(low) / 10 or (0.01 if percent else 1))
    rough = (high - low) / (7 if snug else 5)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * (1 - 1e-9))
    step = max(step, 1) if whole else step
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    if not snug:
        low, high = first * step, last * step
    decimals = max(0, -math.floor(math.log10(step * (100 if percent else 1)) + 1e-9))
    spec = f"z,.{decimals}{'%' if percent else 'f'}"
    values = (number * step for number in range(first, last + 1))
    slack = step * 1e-6
    return Axis(low, high, tuple((v, format(v, spec)) for v in values if low - slack <= v <= high + slack))


def date_axis(groups: Iterable[Values]) -> Axis:
    low, high = _extent(groups)
    if high - low < 62:
        low, high = (low + high) / 2 - 31, (low + high) / 2 + 31
    first, last = (int(np.datetime64(int(day), "D").astype("datetime64[M]").astype(int)) for day in (low, high))
    step = next(months for months in _MONTH_STEPS if (last - first) / months < _MOST_DATE_TICKS)
    days = (month_start(month) for month in range(first, last + 1) if (month + 1970 * 12) % step == 0)
    ticks = (((day - _EPOCH).days, f"{day.year}" if step >= 12 else f"{day:%b %Y}") for day in days)
    return Axis(low, high, tuple(tick for tick in ticks if low <= tick[0] <= high))


def horizontal_axis(groups: list[Values], *, percent: bool = False) -> Axis:
    return date_axis(groups) if any(map(is_dates, groups)) else number_axis(groups, percent=percent, snug=True)
