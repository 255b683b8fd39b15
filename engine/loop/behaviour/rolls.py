"""How a tape's loans move between arrears states, counted as each period closes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.loop.behaviour.by_loan import ByLoan, month_number, month_numbers
from engine.loop.tape.loans import TapeLoans
from engine.loop.tape.period import Period
from replay.tapes.codes import DAYS_A_MONTH

#: A loan starts a period in one of the first four.
ROLL_STATES = ("up to date", "30 days", "60 days", "in default", "closed", "out of sight")
UP_TO_DATE, ONE_BEHIND, TWO_BEHIND, IN_DEFAULT, ENDED, LOST = range(len(ROLL_STATES))
#: The rows of `RollCounts.cures`. Its columns are the months since a loan fell behind.
AT_RISK, CURED, DEFAULTED, CURE_MONTHS = 0, 1, 2, 24
#: Arrears come with age, so they are counted in bands of months on book.
AGE_BANDS = np.array([1, 2, 3, 4, 5, 7, 10, 13, 18, 24, 36, 48, 72, 120])

_OF_STATE = np.array([UP_TO_DATE, IN_DEFAULT, ENDED, LOST, LOST], np.uint8)
_BAND_OF_AGE = np.searchsorted(AGE_BANDS, np.arange(AGE_BANDS[-1] + 1), side="right").astype(np.uint8)
_SIZE = len(ROLL_STATES)


@dataclass(frozen=True)
class RollCounts:
    """One period's. `moves` are by band of age, the state before, and the state now."""

    moves: NDArray[np.int64]
    cures: NDArray[np.int64]

    @classmethod
    def none(cls) -> RollCounts:
        return cls(np.zeros((len(AGE_BANDS) + 1, _SIZE, _SIZE), np.int64), np.zeros((3, CURE_MONTHS + 2), np.int64))

    def __add__(self, other: RollCounts) -> RollCounts:
        return RollCounts(self.moves + other.moves, self.cures + other.cures)

    @property
    def fallen(self) -> NDArray[np.int64]:
        """By band of age, the loans that were up to date, and those of them that have fallen behind."""
        own = self.moves[:, UP_TO_DATE]
        return np.array([own[:, :LOST].sum(axis=1), own[:, ONE_BEHIND:ENDED].sum(axis=1)])


class Rolls:
    """Loans are counted, not weighted. One that missed a period is counted when it is next seen."""

    def __init__(self) -> None:
        months = dict.fromkeys(("made", "fell", "counted"), (np.int16, 0))
        self._loans = ByLoan({"state": (np.uint8, LOST), **months})

    def count(self, period: Period, loans: TapeLoans) -> RollCounts:
        own, month = self._loans, month_number(period.month)
        new = own.grow(len(loans))
        own["made"][new] = month_numbers(loans["originated"][new])
        rows = pl.concat(each["loan", "arrears", "state", "defaults"] for each in (period.snapshots, period.absent))
        loan, days = rows["loan"].to_numpy().astype(np.intp), rows["arrears"].to_numpy()
        before, now = own["state"].take(loan), _OF_STATE.take(rows["state"].to_physical().to_numpy())
        late = np.flatnonzero((days >= DAYS_A_MONTH) & (now == UP_TO_DATE))
        now[late] = np.where(days[late] >= 2 * DAYS_A_MONTH, TWO_BEHIND, ONE_BEHIND)
        own["state"][loan] = now
        # A default that is written off at once is a default all the same.
        now[rows["defaults"].arg_true().to_numpy()] = IN_DEFAULT
        band = _BAND_OF_AGE.take(month - own["made"].take(loan), mode="clip")
        cell = band.astype(np.uint16) * _SIZE**2 + (before * _SIZE + now)
        counts = np.bincount(cell, minlength=(len(AGE_BANDS) + 1) * _SIZE**2).reshape(-1, _SIZE, _SIZE)
        moved = np.flatnonzero(before | now)
        return RollCounts(counts, self._cures(month, loan[moved], before[moved], now[moved]))

    def _cures(self, month: int, loan: NDArray[np.intp], before: NDArray[Any], now: NDArray[Any]) -> NDArray[np.int64]:
        """Only spells that were seen to begin count. One that ends in repayment is a cure."""
        own, size = self._loans, CURE_MONTHS + 2
        behind = np.isin(before, (ONE_BEHIND, TWO_BEHIND)) & (own["counted"][loan] > 0) & (now != LOST)
        spell, state = loan[behind], now[behind]
        first, months = np.minimum([own["counted"][spell], month - own["fell"][spell]], size - 1)
        watched = np.bincount(first, minlength=size + 1) - np.bincount(months + 1, minlength=size + 1)
        cured = np.bincount(months[np.isin(state, (UP_TO_DATE, ENDED))], minlength=size)
        defaulted = np.bincount(months[state == IN_DEFAULT], minlength=size)
        own["counted"][loan] = 0
        still = np.isin(state, (ONE_BEHIND, TWO_BEHIND))
        own["counted"][spell[still]] = months[still] + 1
        fell = loan[(before == UP_TO_DATE) & np.isin(now, (ONE_BEHIND, TWO_BEHIND))]
        own["fell"][fell], own["counted"][fell] = month, 1
        return np.array([watched.cumsum()[:-1], cured, defaulted])

    def to_frame(self) -> pl.DataFrame:
        return self._loans.to_frame()

    def restore(self, loans: pl.DataFrame) -> None:
        self._loans.restore(loans)
