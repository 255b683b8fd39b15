"""The alarm for a rise in the loans that miss their first payment. It comes months before they can default."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.core.protocols import Floats
from engine.loop.detectors.alarms import Finding, allowance
from engine.loop.detectors.defaults import LEAST_RATIO
from engine.loop.journal import rounded

# For a sudden rise, in periods.
_TESTED, _REFERENCE, _LEAST_REFERENCE = (1, 3), 12, 3
# For a slow one, in months. The gap keeps the rise's first months out of the reference.
_SLOW_TESTED, _GAP, _SLOW_REFERENCE, _LEAST_SLOW_REFERENCE = 6, 6, 36, 12
_QUIET_MONTHS = 6
# Of --false-alarm-rate. The other tests are conservative enough to leave it.
_SHARE = 0.2


class ArrearsWatch:
    """The latest periods against earlier ones, age for age, since a book that seasons is no surprise."""

    def __init__(self, state: dict[str, Any] | None = None) -> None:
        self._state: dict[str, Any] = dict(state or {"began": None, "month": None, "alarm": None, "periods": []})

    def state(self) -> dict[str, Any]:
        return self._state.copy()

    def update(self, month: int, counts: NDArray[np.int64], false_alarm_rate: float) -> Finding | None:
        """`counts` are, by band of age, the loans that were up to date and those of them that fell behind."""
        state = self._state
        last, state["month"] = state["month"], month
        if last is None:
            state["began"] = month
            return None
        step = month - last
        state["periods"] = [*state["periods"], [step, counts.tolist()]][-_SLOW_TESTED - _GAP - _SLOW_REFERENCE :]
        since_alarm = None if state["alarm"] is None else month - state["alarm"]
        if since_alarm is not None and since_alarm < _QUIET_MONTHS:
            return None
        # More loans fall behind over a gap in the tape, so only periods of one length are compared.
        alike = np.array([own for length, own in state["periods"] if length == step], dtype=np.float64)
        budget = _SHARE * allowance(false_alarm_rate, last - state["began"], month - state["began"])
        for latest, reference in _comparisons(alike, step, since_alarm):
            seen, expected, p_value = _tested(latest.sum(axis=0), reference)
            if p_value <= budget / (len(_TESTED) + 1):
                state["alarm"], months = month, len(latest) * step
                reason = (
                    f"loans that were up to date have fallen 30 days behind at {seen / expected:.2f} times the usual "
                    f"rate for their age, in the last {'month' if months == 1 else f'{months} months'}"
                )
                figures = {"seen": seen, "expected": expected, "ratio": seen / expected, "p_value": p_value}
                return Finding("early", "arrears", reason, {name: rounded(own) for name, own in figures.items()})
        return None


def _comparisons(periods: Floats, step: int, since_alarm: int | None) -> Iterator[tuple[Floats, Floats]]:
    """The latest periods, and those that they are set against. Each period is `step` months long."""
    for tested in _TESTED:
        if len(periods) >= tested + _LEAST_REFERENCE:
            yield periods[-tested:], periods[:-tested][-_REFERENCE:]
    # A rise that has had its alarm is no news, so the years before that are forgotten.
    known = periods if since_alarm is None else periods[-max(since_alarm // step, 1) :]
    tested, gap = (-(-months // step) for months in (_SLOW_TESTED, _GAP))
    reference = known[: -tested - gap][-max(_SLOW_REFERENCE // step, 1) :]
    if len(reference) >= max(_LEAST_SLOW_REFERENCE // step, _LEAST_REFERENCE):
        yield known[-tested:], reference


def _tested(latest: Floats, reference: Floats) -> tuple[float, float, float]:
    """The loans that fell behind, the number expected, and the one-sided p-value of a rise that matters."""
    from scipy.special import betainc

    at_risk, fell = reference.sum(axis=0)
    # An age that the reference has hardly seen says nothing.
    known = at_risk >= np.maximum(latest[0] / 2, 1)
    scale = latest[0, known] / at_risk[known]
    seen, expected = float(latest[1, known].sum()), float(scale @ fell[known])
    if not expected or seen < LEAST_RATIO * expected:
        return seen, expected, 1.0
    # Real months differ by more than chance, with the seasons for one. Counts are scaled down by as much.
    due = reference[:, 0] @ (fell / np.maximum(at_risk, 1))
    spread = max(float(((reference[:, 1].sum(axis=1) - due) ** 2).sum() / due.sum() * len(due) / (len(due) - 1)), 1.0)
    basis = expected**2 / (scale**2 @ fell[known])
    return seen, expected, float(betainc(seen / spread, basis / spread + 1, expected / (expected + basis)))
