"""PDs and expected losses of a whole book: the sums of `ecl_by_period`, a block of loans and a month at a time.

No table of loans by months is ever held, and a block stays in the processor's cache.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from engine.core.protocols import Floats
from engine.models.lifetime.curves import Curves, Loans

_BLOCK, _YEAR = 8192, 12


@dataclass(frozen=True)
class Projection:
    """Each figure by scenario and loan; `pd_origination` by loan."""

    pd_12m: Floats
    pd_lifetime: Floats
    ecl_12m: Floats
    ecl_lifetime: Floats
    #: The lifetime PD that was expected for these same months when the loan was made, if it was asked for.
    pd_origination: Floats


def project(loans: Loans, curves: Curves, *, origination: bool = False) -> Projection:
    scenarios = len(curves.outlook.weights)
    figures, expected = np.zeros((4, scenarios, len(loans))), np.zeros(len(loans))
    order = np.argsort(-loans.life.astype(np.int16), kind="stable")
    for first in range(0, len(loans), _BLOCK):
        rows = order[first : first + _BLOCK]
        block = _Block(loans[rows], curves, origination)
        block.run(1, _YEAR)
        figures[0][:, rows], figures[2][:, rows] = block.pd[:-1], block.loss
        block.run(_YEAR + 1, curves.settled)
        block.run_out(max(_YEAR, curves.settled) + 1)
        figures[1][:, rows], figures[3][:, rows], expected[rows] = block.pd[:-1], block.loss, block.pd[-1]
    figures[2:] *= loans.lgd
    return Projection(figures[0], figures[1], figures[2], figures[3], expected)


class _Block:
    """Loans from the longest life to the shortest. A row for each scenario, and a last for the view at origination."""

    def __init__(self, loans: Loans, curves: Curves, origination: bool) -> None:
        self._loans, self._curves, self._origination, outlook = loans, curves, origination, curves.outlook
        shape = len(outlook.weights) + 1, len(loans)
        self.open, self.pd, self.loss = np.ones(shape), np.zeros(shape), np.zeros((shape[0] - 1, shape[1]))
        self._alive = np.searchsorted(-loans.life, -np.arange(loans.life[0] + 1), side="right").tolist()
        self._balance, self._discount, self._kept = loans.exposure.copy(), np.ones(shape[1]), 1 / (1 + loans.rate / 12)
        self._growth, self._payment = loans.schedule.steps()
        self._long_run = outlook.default[0, :, -1].take(loans.region_index)
        self._as_expected = self._long_run / loans.vintage_risk
        then = outlook.past[loans.region_index, np.minimum(loans.age, outlook.past.shape[1] - 1)]
        self._then, self._youngest = np.log(then / self._long_run), int(loans.age.min())

    def _at_stake(self, month: int, count: int) -> Floats:
        """The discounted exposure at a default in this month. Call it for each month in turn."""
        balance, discount = self._balance[:count], self._discount[:count]
        if month > self._curves.default_lag + 1:
            balance *= self._growth[:count]
            balance -= self._payment[:count]
        discount *= self._kept[:count]
        return balance * discount

    def run(self, first: int, last: int) -> None:
        curves, loans, lasting = self._curves, self._loans, self._curves.outlook.lasting
        for month, count in enumerate(self._alive[first : last + 1], first):
            if count < len(loans):
                loans = loans[:count]
            plain = curves.plain(loans, month)
            defaulted = _step(self.open[:-1, :count], self.pd[:-1, :count], *curves.chances(loans, month, plain))
            defaulted *= self._at_stake(month, count)
            self.loss[:, :count] += defaulted
            if self._origination:
                default = plain[0] * self._as_expected[:count]
                if month + self._youngest < len(lasting):
                    default *= np.exp(self._then[:count] * lasting.take(loans.age + month, mode="clip"))
                _step(self.open[-1, :count], self.pd[-1, :count], default, plain[1])

    def run_out(self, first: int) -> None:
        """From here all scenarios have the same hazards, so one row serves them, beside the view at origination."""
        if first >= len(self._alive):
            return
        loans, by_age = self._loans, self._curves.by_age
        risk = loans.default_risk * np.array([self._long_run, self._as_expected][: 1 + self._origination])
        haste = loans.repayment_risk * self._curves.outlook.repayment[-1]
        still_open, pd, loss = np.ones(risk.shape), np.zeros(risk.shape), np.zeros(len(loans))
        oldest = max(len(by_age.default), len(by_age.repayment))
        flat = max(first, oldest - self._youngest, self._curves.default_lag + 2)
        for month, count in enumerate(self._alive[first:flat], first):
            age = loans.age[:count] + month
            default = by_age.default.take(age, mode="clip") * risk[:, :count]
            repayment = by_age.repayment.take(age, mode="clip") * haste[:count]
            loss[:count] += _step(still_open[:, :count], pd[:, :count], default, repayment)[0] * self._at_stake(
                month, count
            )
        if flat < len(self._alive):
            default = np.minimum(by_age.default[-1] * risk, 1.0)
            staying = np.maximum(1 - default - by_age.repayment[-1] * haste, 0.0)
            months_open, at_stake = self._sums(staying, np.maximum(loans.life + 1 - flat, 0))
            pd += still_open * default * months_open
            loss += still_open[0] * default[0] * at_stake
        self.pd[:-1] += self.open[:-1] * pd[0]
        self.pd[-1] += self.open[-1] * pd[-1]
        self.loss += self.open[:-1] * loss

    def _sums(self, staying: Floats, months: np.ndarray) -> tuple[Floats, Floats]:
        """Over months whose hazards no longer change: the sum of the chance of being open, and that of this chance
        times the discounted exposure. The months are taken 1, 2, 4 and so on at a time, as their number's bits say.
        """
        balance, payment, reached, worth = self._balance, self._payment, np.ones(staying.shape), self._discount
        months_open, at_stake = np.zeros(staying.shape), np.zeros(len(months))
        # A stretch that starts at the balance B has `of_balance` * B - `of_payment` * payment at stake, and ends at
        # `growth` * B - `paid` * payment. `fading` is its discount times the chance of staying through it.
        length, growth, paid = np.ones(staying.shape), self._growth, np.ones(len(months))
        of_balance, of_payment, fading = self._kept * growth, self._kept, self._kept * staying[0]
        for bit in range(int(months.max()).bit_length()):
            taken = (months >> bit) & 1 == 1
            months_open += taken * reached * length
            at_stake += taken * worth * (of_balance * balance - of_payment * payment)
            reached, worth = np.where(taken, reached * staying, reached), np.where(taken, worth * fading, worth)
            balance = np.where(taken, growth * balance - paid * payment, balance)
            of_payment = of_payment + fading * (of_balance * paid + of_payment)
            of_balance, length, paid = of_balance * (1 + fading * growth), length * (1 + staying), paid * (1 + growth)
            staying, fading, growth = staying**2, fading**2, growth**2
        return months_open, at_stake


def _step(still_open: Floats, pd: Floats, default: Floats, repayment: Floats) -> Floats:
    """Move on one month, in place. Return the chance of reaching it and defaulting in it, in `default`'s memory."""
    extreme = default.max() + repayment.max() > 1
    if extreme:
        np.minimum(default, 1.0, out=default)
    default *= still_open
    pd += default
    still_open *= 1 - repayment
    still_open -= default
    if extreme:
        np.maximum(still_open, 0.0, out=still_open)
    return default
