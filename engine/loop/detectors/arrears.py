"""The alarm for a rise in the loans that miss their first payment. It comes months before they can default."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.core.protocols import Floats
from engine.loop.detectors.alarms import Finding, allowance
from engine.loop.detectors.defaults import LEAST_RATIO
from engine.loop.journal import rounded

_TESTED, _REFERENCE, _LEAST_REFERENCE = (1, 3), 12, 3
_QUIET_MONTHS = 6
# Of --false-alarm-rate. The other tests are conservative enough to leave it.
_SHARE = 0.2


class ArrearsWatch:
    """The latest periods against the dozen before them, age for age, since a book that seasons is no surprise."""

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
        state["periods"] = [*state["periods"], [month - last, counts.tolist()]][-_REFERENCE - max(_TESTED) :]
        if state["alarm"] is not None and month < state["alarm"] + _QUIET_MONTHS:
            return None
        # More loans fall behind over a gap in the tape, so only periods of one length are compared.
        alike = np.array([own for step, own in state["periods"] if step == month - last], dtype=np.float64)
        level = _SHARE * allowance(false_alarm_rate, last - state["began"], month - state["began"]) / len(_TESTED)
        for periods in (each for each in _TESTED if len(alike) >= each + _LEAST_REFERENCE):
            seen, expected, p_value = _tested(alike[-periods:].sum(axis=0), alike[:-periods][-_REFERENCE:])
            if p_value <= level:
                state["alarm"], months = month, periods * (month - last)
                reason = (
                    f"loans that were up to date have fallen 30 days behind at {seen / expected:.2f} times the usual "
                    f"rate for their age, in the last {'month' if months == 1 else f'{months} months'}"
                )
                figures = {"seen": seen, "expected": expected, "ratio": seen / expected, "p_value": p_value}
                return Finding("early", "arrears", reason, {name: rounded(own) for name, own in figures.items()})
        return None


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
