"""One Newton step for one feature's effects, from its sums by bin, under a prior that shrinks them.

Each prior is normal up to `_LARGE` and has heavy tails beyond it: chance is shrunk away, and a large effect that
the loans insist on is left nearly whole. A prior's strength is the number of events that it is worth.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from engine.core.protocols import Floats
from engine.stats.bins import Bins, Intervals

#: From the effects, and the events and expected events by bin, to better effects.
Solver = Callable[[Floats, Floats, Floats], Floats]

#: The more levels a feature has, the less any one of them is believed.
PER_LEVEL, MOST_PER_LEVEL = 6.0, 60.0
#: For a number: its trend in normal scores, each step away from that trend, and the bin of missing values.
TREND, STEP, APART = 30.0, 190.0, 40.0
#: A word or special value, such as NO HIT, marks another kind of borrower, and is believed as one of two levels is.
SPECIAL = 2 * PER_LEVEL
_LARGE, _TAIL = 1.0, 3.0


def _variance(strength: float | Floats, effect: Floats) -> Floats:
    return 1 / strength + np.maximum(np.abs(effect) - _LARGE, 0) ** 2 / _TAIL


def solver_for(bins: Bins, rows: Floats, monotone: bool) -> Solver:
    """What takes a feature's step. `rows` is the size of each bin."""
    return Ordered(len(bins.cuts) + 1, rows, monotone) if isinstance(bins, Intervals) else for_levels


def centred(effects: Floats, bins: Bins, share: Floats, empty: NDArray[np.bool_]) -> Floats:
    """With a mean of zero. A bin that no loan fell in gets the average, unless its place in the order says more."""
    effects = effects - share @ effects
    unordered = len(bins.cuts) + 1 if isinstance(bins, Intervals) else 0
    effects[unordered:][empty[unordered:]] = 0.0
    return effects


def for_levels(effects: Floats, events: Floats, expected: Floats) -> Floats:
    """Each level is shrunk towards their common mean."""
    strength = min(MOST_PER_LEVEL, PER_LEVEL * np.count_nonzero(expected))
    trust = 1 / (expected + 1 / _variance(strength, effects))
    target = events - expected + expected * effects
    common = (target @ trust) / (expected @ trust)
    return (target - expected * common) * trust


class Ordered:
    """The bins of a number: `intervals` in order, then its special values and missing. `rows` is the size of each."""

    def __init__(self, intervals: int, rows: Floats, monotone: bool) -> None:
        from scipy.special import ndtri

        self._steps, self._monotone = intervals - 1, monotone
        share = rows[:intervals] / max(rows[:intervals].sum(), 1e-300) + 1e-3
        share /= share.sum()
        self._rise = np.diff(ndtri(share.cumsum() - share / 2))
        # The unknowns: each step between intervals, each other bin's gap to the intervals' mean, and that mean.
        stairs = np.tri(intervals, self._steps, -1)
        self._design = np.eye(len(rows), k=-1)
        self._design[:intervals, : self._steps] = stairs - share @ stairs
        self._design[:, -1] = 1
        self._share = share

    def __call__(self, effects: Floats, events: Floats, expected: Floats) -> Floats:
        design, steps = self._design, self._steps
        matrix = (design.T * expected) @ design + self._prior(effects)
        target = design.T @ (events - expected + expected * effects)
        best = np.linalg.solve(matrix, target)
        if self._monotone and steps > 1 and best[:steps].min() < 0 < best[:steps].max():
            best = _one_way(matrix, target, steps)
        return design[:, :-1] @ best[:-1]

    def _prior(self, effects: Floats) -> Floats:
        """The prior's precision matrix, with its tails weighed at these effects."""
        steps, rise = self._steps, self._rise
        own = effects[1 : steps + 1] - effects[:steps]
        trend = STEP * (rise @ own) / (TREND + STEP * (rise @ rise))
        apart = effects[steps + 1 :] - self._share @ effects[: steps + 1]
        precision = 1 / _variance(STEP, own - trend * rise)
        strength = np.where(np.arange(len(apart)) < len(apart) - 1, SPECIAL, APART)
        matrix = np.diag(np.concatenate([precision, 1 / _variance(strength, apart), [1e-9]]))
        pulled = precision * rise
        matrix[:steps, :steps] -= pulled[:, None] * pulled / (1 / _variance(TREND, trend) + pulled @ rise)
        return matrix


def _one_way(matrix: Floats, target: Floats, steps: int) -> Floats:
    """The best answer whose first `steps` unknowns are all of one sign, whichever sign fits better."""
    from scipy.optimize import nnls

    free = np.linalg.solve(matrix[steps:, steps:], np.column_stack([matrix[steps:, :steps], target[steps:]]))
    reduced = matrix[:steps, steps:] @ free
    root = np.linalg.cholesky(matrix[:steps, :steps] - reduced[:, :-1])
    aim = np.linalg.solve(root, target[:steps] - reduced[:, -1])
    (rising, rising_miss), (falling, falling_miss) = nnls(root.T, aim), nnls(root.T, -aim)
    own = rising if rising_miss < falling_miss else -falling
    return np.concatenate([own, free[:, -1] - free[:, :-1] @ own])
