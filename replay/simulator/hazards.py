"""Default and prepayment as competing risks, month by month.

A loan's cumulative hazard is its own multiplier times a curve of its vintage month. Column `a` of a curve is the end
of the loan's month `a`. If both would happen in one month, the loan defaults.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from replay.simulator.applicants import Population, Traits, draw_applicants
from replay.simulator.scenarios import Scenario

HORIZON = 12
_FIRST_DEFAULT_AGE = 4  # three payments must be missed
TERM = 360
_PILOT_LOANS, _PILOT_GROUPS = 2**15, 128
_PREPAYMENT = np.array(Traits(-0.15, -0.1, 0, -0.1, 0, 0.1, -0.25, 0, -0.2, 0.2, 0, 0), np.float32)


@dataclass(frozen=True)
class Hazards:
    """The curves and weights of one year's vintage months, a row each."""

    default: np.ndarray
    prepayment: np.ndarray
    weights: np.ndarray

    def draw(self, rng: np.random.Generator, month: int, traits: np.ndarray) -> tuple[np.ndarray, ...]:
        """For loans of one month: the true PD, and the ages at default and at prepayment (0 for never)."""
        risk, haste = multiplier(self.weights[month], traits), multiplier(_PREPAYMENT, traits)
        default, prepayment = self.default[month], self.prepayment[month]
        default_age = np.searchsorted(default, rng.standard_exponential(len(risk)) / risk, side="right")
        prepayment_age = np.searchsorted(prepayment, rng.standard_exponential(len(risk)) / haste, side="right")
        prepayment_age = np.minimum(prepayment_age, TERM)
        defaults = default_age <= prepayment_age
        return _true_pd(default, prepayment, risk, haste), default_age * defaults, prepayment_age * ~defaults


def year_hazards(scenario: Scenario, year: int) -> Hazards:
    """Hazards scaled so that each month's expected 12-month default rate is the scenario's."""
    months = np.arange(12 * year, min(12 * year + 12, len(scenario.volume)))
    age = np.arange(TERM + 1)
    calendar = np.minimum(months[:, None] + age, len(scenario.stress) - 1)
    # Defaults climb to a peak in the third year, then fade slowly.
    seasoned = np.maximum(age - _FIRST_DEFAULT_AGE + 1, 0)
    default = np.cumsum(seasoned**0.55 * np.exp(-seasoned / 50) * scenario.stress[calendar], axis=1)
    # Borrowers refinance when the market rate falls below their own.
    saving = scenario.interest[months, None] - scenario.interest[calendar]
    speed = 0.006 + 0.03 / (1 + np.exp(-2.5 * (saving - 0.9)))
    prepayment = np.cumsum(np.minimum(age / 12, 1) * speed / np.sqrt(scenario.stress[calendar]), axis=1)
    weights = scenario.weights[months].astype(np.float32)
    for row, month in enumerate(months):
        first_year = tuple(default[row, : HORIZON + 1]), tuple(prepayment[row, : HORIZON + 1])
        default[row] *= _scale(
            scenario.populations[year], tuple(weights[row]), *first_year, scenario.default_rate[month]
        )
    return Hazards(default, prepayment, weights)


def multiplier(weights: np.ndarray, traits: np.ndarray) -> np.ndarray:
    # einsum, unlike BLAS, sums in one order whatever the number of threads.
    return np.exp(np.einsum("t,tl->l", weights, traits), dtype=np.float64)


def _true_pd(default: np.ndarray, prepayment: np.ndarray, risk: np.ndarray, haste: np.ndarray) -> np.ndarray:
    """The sum, over the horizon's months, of the chance to reach the month times the chance to default in it."""
    before, after = slice(_FIRST_DEFAULT_AGE - 1, HORIZON), slice(_FIRST_DEFAULT_AGE, HORIZON + 1)
    reached = np.exp(-default[before, None] * risk - prepayment[before, None] * haste)
    return (reached * -np.expm1((default[before] - default[after])[:, None] * risk)).sum(axis=0)


@lru_cache(maxsize=4096)
def _scale(population: Population, weights: tuple, default: tuple, prepayment: tuple, rate: float) -> float:
    risk, haste = pilot_groups(population, weights)
    curves = np.array(default), np.array(prepayment)
    scale = rate / (default[-1] * risk.mean())
    while abs((shortfall := rate / _true_pd(*curves, scale * risk, haste).mean()) - 1) > 1e-4:
        scale *= shortfall
    return scale


@lru_cache(maxsize=256)
def pilot_groups(population: Population, weights: tuple) -> tuple[np.ndarray, np.ndarray]:
    """A fixed sample's multipliers, averaged in equal groups by risk: the scale then owes nothing to a book's draw."""
    traits = _pilot_traits(population)
    risk, haste = multiplier(np.array(weights), traits), multiplier(_PREPAYMENT, traits)
    groups = np.argsort(risk).reshape(_PILOT_GROUPS, -1)
    return risk[groups].mean(axis=1), haste[groups].mean(axis=1)


@lru_cache(maxsize=1)
def _pilot_traits(population: Population) -> np.ndarray:
    return draw_applicants(np.random.default_rng(2013), _PILOT_LOANS, population).traits()
