"""How a simulated loan moves between arrears states, month by month, and its exact chance of reaching default.

A loan's `grade` is the logarithm of its monthly hazard of missing a payment, on a grid. Chances depend only on grade,
age and calendar month, so the truth is worked out once for all the loans that share them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from replay.simulator.hazards import HORIZON, TERM, pilot_groups
from replay.simulator.scenarios import Scenario

#: A `RECOVERING` loan is up to date, but was behind lately and is likelier to slip. A tape does not show it.
CURRENT, RECOVERING, ONE_BEHIND, TWO_BEHIND, DEFAULT = range(5)
GRADES = 280
_LOWEST, _STEP, _TYPICAL = -12.0, 0.05, -4.5
_LOG_HAZARD = _LOWEST + _STEP * np.arange(GRADES)
_RELAPSE, _RECOVERY = 5.0, 1 / 8
# Of the loans that fall no further behind, the shares that catch up wholly, and from two behind to one.
_CURE_ONE, _CURE_TWO, _BACK_ONE = 0.7, 0.35, 0.2
_AGES = np.arange(TERM + 1)
# Missed payments climb to a peak in the third year, then fade slowly.
_SEASONING = (_AGES + 1) ** 0.35 * np.exp(-_AGES / 80) / 2


class Chances(NamedTuple):
    """Of falling one more month behind, from each state short of default; and of repaying, if up to date."""

    worse: np.ndarray
    repay: np.ndarray


@dataclass(frozen=True)
class Chain:
    scenario: Scenario

    def chances(self, grade: np.ndarray, age: np.ndarray, month: int) -> Chances:
        """For the step from `age` in calendar month `month` to the month after."""
        scenario, last = self.scenario, len(self.scenario.stress) - 1
        now = min(month + 1, last)
        stress, over = scenario.stress[now], np.minimum(age + 1, TERM)
        hazard = np.exp(_LOG_HAZARD).take(grade) * (_SEASONING * stress).take(over)
        pull = 0.25 * (_LOG_HAZARD - _TYPICAL) + 0.2 * np.log(stress)
        rolls = [(1 / (1 + np.exp(-pull - level))).take(grade) for level in (-0.9, 0.1)]
        # Borrowers refinance when the market rate falls below their own.
        saving = scenario.interest[np.clip(month + 1 - _AGES, 0, last)] - scenario.interest[now]
        speed = np.minimum(_AGES / 12, 1) * (0.006 + 0.03 / (1 + np.exp(-2.5 * (saving - 0.9)))) / np.sqrt(stress)
        speed[TERM] = 1
        return Chances(np.array([-np.expm1(-hazard), -np.expm1(-_RELAPSE * hazard), *rolls]), speed.take(over))

    def true_pd(self, grade: np.ndarray, age: np.ndarray, month: int, horizon: int) -> np.ndarray:
        """A row for each state short of default: the chance of reaching default within `horizon` months."""
        pd = np.zeros((DEFAULT, len(grade)))
        for ahead in reversed(range(horizon)):
            worse, repay = self.chances(grade, age + ahead, month + ahead)
            current, recovering, one, two = pd
            otherwise = [
                (1 - repay) * current,
                (1 - repay) * (_RECOVERY * current + (1 - _RECOVERY) * recovering),
                _CURE_ONE * recovering + (1 - _CURE_ONE) * one,
                _CURE_TWO * recovering + _BACK_ONE * one + (1 - _CURE_TWO - _BACK_ONE) * two,
            ]
            pd = worse * np.array([one, one, two, np.ones(len(grade))]) + (1 - worse) * np.array(otherwise)
        return pd

    def grades(self, month: int, multiplier: np.ndarray) -> np.ndarray:
        """New loans' grades, scaled so that the month's expected 12-month default rate is the scenario's."""
        scenario, every = self.scenario, np.arange(GRADES)
        by_grade = self.true_pd(every, np.zeros(GRADES, np.intp), month, HORIZON)[CURRENT]
        weights = tuple(scenario.weights[month].astype(np.float32))
        pilot = np.log(pilot_groups(scenario.populations[month // 12], weights)[0])
        rates = np.interp(_LOG_HAZARD[:, None] + pilot, _LOG_HAZARD, by_grade).mean(axis=1)
        level = np.interp(np.log(scenario.default_rate[month]), np.log(rates), _LOG_HAZARD)
        return np.rint((level + np.log(multiplier) - _LOWEST) / _STEP).clip(0, GRADES - 1).astype(np.int16)


def next_states(
    rng: np.random.Generator, state: np.ndarray, worse: np.ndarray, repay: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each loan's state a month on, and whether it is repaid then. A loan in default is left as it is."""
    falls, draw = rng.random(len(state), np.float32) < worse, rng.random(len(state), np.float32)
    repaid = ~falls & (state <= RECOVERING) & (draw < repay)
    after = state.copy()
    at = np.flatnonzero((state > CURRENT) & (state < DEFAULT))
    own, luck = state[at], rng.random(len(at))
    after[at] = np.select(
        [
            (own == RECOVERING) & (luck < _RECOVERY),
            luck < np.array([0, 0, _CURE_ONE, _CURE_TWO]).take(own),
            (own == TWO_BEHIND) & (luck < _CURE_TWO + _BACK_ONE),
        ],
        np.array([CURRENT, RECOVERING, ONE_BEHIND], np.uint8),
        own,
    )
    at = np.flatnonzero(falls & (state < DEFAULT))
    after[at] = np.maximum(state[at] + 1, ONE_BEHIND)
    return after, repaid
