"""Findings, and the budget of false alarms that they all share."""

from dataclasses import dataclass
from typing import Any

# Half of the budget is spent in this many months, two thirds in twice as many, and never all of it.
_HALF_SPENT = 120.0


@dataclass(frozen=True)
class Finding:
    detector: str
    signal: str
    reason: str
    evidence: dict[str, Any]


def allowance(false_alarm_rate: float, from_month: float, to_month: float) -> float:
    """The chance of a false alarm allowed between two ages of a run. However long it lasts, they sum to less."""
    return false_alarm_rate * _HALF_SPENT * (1 / (_HALF_SPENT + from_month) - 1 / (_HALF_SPENT + to_month))
