"""Numbers that have been through single precision, where 0.45 becomes 0.449999988079071."""

from collections.abc import Iterable
from math import floor, log10
from struct import Struct

import numpy as np
from numpy.typing import NDArray

# Single precision keeps any six digits, and nearly any seven.
_DIGITS = (6, 7)
# Between these, the power of ten that makes the digits a whole number is exact.
_SMALLEST, _LARGEST = 1e-15, 1e6
_POWERS = np.array([float(10**power) for power in range(23)])
_SINGLE = Struct("f")


def as_written(values: NDArray[np.floating]) -> NDArray[np.float64]:
    """Doubles, in which a single-precision number is again the short decimal that it stood for.

    Each value is judged alone, whatever its array's type: other programs widen such numbers before we see them.

    >>> as_written(np.array([np.float32(0.45), 0.1 + 0.2, 123456792])).tolist()
    [0.45, 0.30000000000000004, 123456792.0]
    """
    doubles = values.astype(np.float64, copy=False)
    with np.errstate(over="ignore", invalid="ignore"):
        singles = values.astype(np.float32, copy=False)
        if not (suspect := singles == values).any():
            return doubles
        eighths = singles * 8
        rows = np.flatnonzero(suspect & (np.rint(eighths) != eighths))
    size = np.abs(doubles.take(rows))
    rows = rows[(size > _SMALLEST) & (size < _LARGEST)]
    if not len(rows):
        return doubles
    doubles = doubles.copy() if doubles is values else doubles
    for digits in _DIGITS:
        own = doubles.take(rows)
        scale = _POWERS.take(digits - 1 - np.floor(np.log10(np.abs(own))).astype(np.intp))
        short = np.rint(own * scale) / scale
        fits = short.astype(np.float32) == own
        doubles[rows[fits]] = short[fits]
        rows = rows[~fits]
    return doubles


def one_as_written(value: float) -> float:
    """`as_written`, for one number."""
    if not _SMALLEST < abs(value) < _LARGEST or not value * 8 % 1 or _single(value) != value:
        return value
    for digits in _DIGITS:
        scale = float(10 ** (digits - 1 - floor(log10(abs(value)))))
        if _single(short := round(value * scale) / scale) == value:
            return short
    return value


def single_forms(values: Iterable[float]) -> dict[float, float]:
    """For each of these numbers that single precision would change, and `as_written` restore: its changed form."""
    forms = {value: _single(value) for value in values if abs(value) < _LARGEST}
    return {value: form for value, form in forms.items() if form != value and one_as_written(form) == value}


def _single(value: float) -> float:
    return _SINGLE.unpack(_SINGLE.pack(value))[0]
