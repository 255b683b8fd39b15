"""What is owed after each monthly instalment."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.core.protocols import Floats

#: Equal instalments; equal parts of the principal; interest alone until the end; nothing at all until the end.
SCHEDULES = ("annuity", "linear", "interest-only", "bullet")
ANNUITY, LINEAR, INTEREST_ONLY, BULLET = range(4)


@dataclass(frozen=True)
class Schedule:
    """Loans that owe `balance` and have `months` instalments to come. `rate` is for one month.

    >>> loan = Schedule(np.array([ANNUITY]), np.array([100_000.0]), np.array([360]), np.array([0.06 / 12]))
    >>> loan.steps()[1].round(2), loan.after(120).round(2)
    (array([599.55]), array([83685.72]))
    """

    kind: NDArray[np.integer]
    balance: Floats
    months: NDArray[np.integer]
    rate: Floats

    def _present_value(self, months: Any) -> Floats:
        """Of 1 a month. With no interest, or none that is spread over the instalments, that is their number."""
        charged = (self.kind == ANNUITY) & (self.rate != 0)
        rate = np.where(charged, self.rate, 1.0)
        return np.where(charged, -np.expm1(-months * np.log1p(rate)) / rate, months)

    def after(self, instalments: Any) -> Floats:
        """The balance after this many instalments. The last is never taken as paid: that would close the loan."""
        paid = np.clip(instalments, 0, self.months - 1)
        owed = np.where(self.kind <= LINEAR, self._present_value(self.months - paid), 1.0)
        owed /= np.where(self.kind <= LINEAR, self._present_value(self.months), 1.0)
        return self.balance * owed * (1 + self.rate * (self.kind == BULLET)) ** paid

    def steps(self) -> tuple[Floats, Floats]:
        """Each month the balance is multiplied by the first, and the second is taken off."""
        growth = 1 + self.rate * ((self.kind == ANNUITY) | (self.kind == BULLET))
        return growth, np.where(self.kind <= LINEAR, self.balance / self._present_value(self.months), 0.0)
