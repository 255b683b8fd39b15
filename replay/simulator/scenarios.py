"""What moves over a book's life: volumes, borrowers, the traits that matter, default rates and the economy."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from connectors.errors import InputError, suggestion
from replay.simulator.applicants import Population, Traits

FIRST_YEAR = 1999
DRIFTS = ("crisis", "stable", "abrupt", "gradual", "recurring", "doubling")
MAX_YEARS, MAX_DEFAULT_RATE = 50, 0.25
_PAPER_MONTHS = 171  # January 1999 to March 2013
_MONTHS_AFTER_LAST_LOAN = 3

# Loans (thousands), mean amounts and mortgage rates are the paper's Table 2, and the default rates of 2006-08 its
# section 3.3.2. Scores are set to give its yearly PSI. The other figures are plausible, not measured.
_HISTORY = (
    # loans, % default, % interest, stress, then a Population
    (1095, 0.33, 7.31, 1.0, 712, 53, 126_000, 77, 33, 0.56, 0.52),
    (787, 0.52, 8.18, 1.0, 713, 56, 132_000, 78, 35, 0.74, 0.52),
    (1757, 0.43, 6.58, 1.1, 716, 56, 148_000, 76, 33, 0.39, 0.56),
    (1685, 0.38, 6.58, 1.1, 718, 56, 156_000, 74, 34, 0.37, 0.57),
    (1930, 0.22, 5.78, 1.0, 726, 54, 161_000, 72, 33, 0.29, 0.54),
    (1131, 0.31, 5.86, 0.9, 720, 55, 167_000, 74, 35, 0.47, 0.57),
    (1324, 0.36, 5.88, 0.9, 726, 57, 181_000, 72, 37, 0.44, 0.55),
    (1083, 0.41, 6.44, 1.0, 725, 58, 187_000, 73, 38, 0.50, 0.60),
    (1060, 1.02, 6.41, 1.4, 725, 58, 189_000, 74, 38, 0.47, 0.60),
    (980, 1.35, 6.10, 2.8, 743, 50, 213_000, 72, 38, 0.42, 0.55),
    (1513, 0.16, 5.02, 4.6, 767, 39, 228_000, 67, 33, 0.24, 0.42),
    (788, 0.11, 4.81, 3.8, 767, 39, 224_000, 69, 33, 0.34, 0.43),
    (556, 0.09, 4.59, 2.9, 767, 39, 236_000, 70, 33, 0.38, 0.52),
    (787, 0.06, 3.81, 2.3, 770, 37, 244_000, 70, 32, 0.32, 0.47),
    (247, 0.06, 3.64, 1.8, 769, 37, 237_000, 70, 32, 0.29, 0.45),
)
_RATE_IN_2006 = 0.0041
_STEADY_RATE = 0.01
_STEADY = Population(725, 56, 180_000, 74, 35, 0.45, 0.55, refuses_low_scores=False)

_CALM = Traits(0.90, 0.35, 0.12, 0.55, 0.10, 0.25, 0.10, 0.10, 0.45, -0.15, 0.22, -0.35)
_BUST = Traits(0.62, 0.55, 0.38, 0.55, 0.50, 0.60, 0.55, 0.00, 0.35, 0.22, 0.18, 0.95)
_AFTER = Traits(0.85, 0.30, 0.35, 0.70, 0.45, 0.20, 0.00, 0.25, 0.20, -0.05, 0.22, 0.20)
_OTHER = Traits(0.20, 0.10, 0.75, 0.00, 0.90, 0.80, 1.00, 0.00, 0.00, 0.35, 0.05, 0.80)
_OTHER_LEVEL = 1.5


@dataclass(frozen=True, eq=False)
class Scenario:
    """`volume`, `default_rate` and `weights` have a row per vintage month, and `populations` one per year.

    `stress`, which multiplies every loan's default hazard, and `interest` have a row per month up to the as-of date.
    """

    volume: np.ndarray
    default_rate: np.ndarray
    weights: np.ndarray
    populations: list[Population]
    stress: np.ndarray
    interest: np.ndarray
    changes: list[int]

    @property
    def change_dates(self) -> tuple[date, ...]:
        return tuple(first_day(month) for month in self.changes if 0 < month < len(self.volume))

    @property
    def as_of(self) -> date:
        return first_day(len(self.stress)) - timedelta(1)

    def first_loans(self, loans: int) -> np.ndarray:
        """In a book of so many `loans`, the number of each month's first; and last of all, `loans` itself."""
        return np.rint(np.append(0, np.cumsum(self.volume)) / self.volume.sum() * loans).astype(np.int64)


def make_scenario(drift: str, default_rate: float | None, years: int | None) -> Scenario:
    if drift not in DRIFTS:
        raise InputError(f"There is no drift '{drift}'.{suggestion(drift, DRIFTS)} Choose from {', '.join(DRIFTS)}.")
    if default_rate is not None and not 0 < default_rate <= MAX_DEFAULT_RATE:
        raise InputError(f"The default rate cannot be {default_rate}. Give one above 0 and up to {MAX_DEFAULT_RATE}.")
    longest = len(_HISTORY) if drift == "crisis" else MAX_YEARS
    if years is not None and not 1 <= years <= longest:
        raise InputError(f"A '{drift}' book cannot last {years} years. Give from 1 to {longest}.")
    months = _PAPER_MONTHS if years is None else 12 * years
    if drift == "crisis":
        return _crisis(min(months, _PAPER_MONTHS), default_rate or _RATE_IN_2006)
    return _laboratory(drift, months, default_rate or _STEADY_RATE)


def _crisis(months: int, rate_in_2006: float) -> Scenario:
    loans, percent, interest, stress = np.array(_HISTORY)[:, :4].T
    month = np.arange(_PAPER_MONTHS)
    year = month // 12
    season = 1 - 0.15 * np.cos(2 * np.pi * month / 12)
    volume = loans[year] * season / np.bincount(year, season)[year]
    changes = [12 * (changed - FIRST_YEAR) for changed in (2007, 2008, 2009)]
    regimes = np.array([_CALM, 0.35 * np.array(_CALM) + 0.65 * np.array(_BUST), _BUST, _AFTER])
    calendar, midyears = np.arange(months + _MONTHS_AFTER_LAST_LOAN), 12 * np.arange(len(_HISTORY)) + 5.5
    return Scenario(
        volume=volume[:months],
        default_rate=percent[year[:months]] / 100 * rate_in_2006 / _RATE_IN_2006,
        weights=regimes[np.searchsorted(changes, month[:months], side="right")],
        populations=[Population._make((*row[4:], FIRST_YEAR + at >= 2009)) for at, row in enumerate(_HISTORY)],
        stress=np.interp(calendar, midyears, stress),
        interest=np.interp(calendar, midyears, interest),
        changes=changes,
    )


def _laboratory(drift: str, months: int, rate: float) -> Scenario:
    """A book in which nothing moves but the one thing that `drift` names."""
    month = np.arange(months)

    def part(count: int) -> int:
        """The months in one of `count` equal parts of the book: whole years where it is long enough."""
        return months // count // 12 * 12 or months // count

    changes = {
        "stable": [],
        "gradual": [part(3), 2 * part(3)],
        "recurring": list(range(part(4), months, part(4))),
    }.get(drift, [part(2)])
    shifted: np.ndarray = np.searchsorted(changes, month, side="right") % 2
    if drift == "gradual":
        shifted = np.interp(month, [changes[0] - 1, changes[1]], [0, 1])
    other, level = (_CALM, 2.0) if drift == "doubling" else (_OTHER, _OTHER_LEVEL)
    flat = np.ones(months + _MONTHS_AFTER_LAST_LOAN)
    return Scenario(
        volume=flat[:months],
        default_rate=rate * level**shifted,
        weights=np.outer(1 - shifted, _CALM) + np.outer(shifted, other),
        populations=[_STEADY] * MAX_YEARS,
        stress=flat,
        interest=flat,
        changes=changes,
    )


def first_day(month: int) -> date:
    return date(FIRST_YEAR + month // 12, month % 12 + 1, 1)
