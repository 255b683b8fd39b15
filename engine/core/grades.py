"""A master scale: grades of PD that stay the same when the model changes."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import pairwise
from math import sqrt
from typing import Any

MOST_GRADES = 50
_FORMS = "write 7:0.1%:6.4% for seven grades with those PDs at the ends, or each grade's highest PD, as A=1%,B=5%,C"


def fraction(value: Any) -> Any:
    """A figure such as "2.5%" as a fraction. Anything else is returned as it is."""
    if isinstance(value, str) and (percent := re.fullmatch(r"\s*([+-]?[0-9]*\.?[0-9]+)\s*%\s*", value)):
        return float(f"{percent[1]}e-2")
    return value


@dataclass(frozen=True)
class MasterScale:
    """`bounds` holds the highest PD of each grade but the last. A PD on a bound has the better grade.

    >>> MasterScale.parse("A=1%, B=5%, C")
    MasterScale(names=('A', 'B', 'C'), bounds=(0.01, 0.05))
    >>> MasterScale.parse("3:1%:16%")
    MasterScale(names=('1', '2', '3'), bounds=(0.02, 0.08))
    """

    names: tuple[str, ...]
    bounds: tuple[float, ...]

    def __post_init__(self) -> None:
        if not 2 <= len(self.names) == len(self.bounds) + 1 <= MOST_GRADES:
            raise ValueError(f"a scale has 2 to {MOST_GRADES} grades: {_FORMS}")
        if len({*self.names}) < len(self.names) or not all(name and name.isprintable() for name in self.names):
            raise ValueError("give each grade a name of its own")
        if not all(low < high for low, high in pairwise((0, *self.bounds, 1))):
            raise ValueError("the grades' PDs must rise, from above 0 to 1 at most; write 5% or 0.05")

    @classmethod
    def parse(cls, text: str) -> MasterScale:
        if text.count(":") == 2 and "=" not in text:
            return cls._geometric(*text.split(":"))
        grades = [part.partition("=") for part in text.split(",")]
        if "=" not in text:
            bounds = [_pd(bound) for bound, _, _ in grades]
            bounds = bounds[:-1] if bounds[-1] == 1 else bounds
            return cls(_numbered(len(bounds) + 1), tuple(bounds))
        if grades[-1][1] and _pd(grades[-1][2]) != 1:
            raise ValueError("the last grade takes every higher PD, so give it 100% or no PD at all")
        return cls(tuple(name.strip() for name, _, _ in grades), tuple(_pd(bound) for _, _, bound in grades[:-1]))

    @classmethod
    def _geometric(cls, count: str, best: str, worst: str) -> MasterScale:
        """Each grade's PD is the same multiple of the one before, and a bound is the geometric mean of two."""
        if not count.strip().isdecimal() or not 2 <= (size := int(count)) <= MOST_GRADES:
            raise ValueError(f"a scale has 2 to {MOST_GRADES} grades: {_FORMS}")
        if not (low := _pd(best)) < (high := _pd(worst)):
            raise ValueError("give the best grade's PD first, and then the worst's")
        pds = [low * (high / low) ** (at / (size - 1)) for at in range(size)]
        return cls(_numbered(size), tuple(float(f"{sqrt(one * other):.15g}") for one, other in pairwise(pds)))


def _numbered(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(1, count + 1)))


def _pd(text: str) -> float:
    try:
        value = float(fraction(text))
    except ValueError:
        value = 0
    if not 0 < value <= 1:
        raise ValueError(f"'{text.strip()}' is not a PD above 0 and up to 1 (or 100%): {_FORMS}")
    return value
