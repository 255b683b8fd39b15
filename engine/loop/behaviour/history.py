"""The features that a loan's own history gives, brought up to date a period at a time.

Windows are counted in calendar months and hold whichever rows the loan had, so gaps and quarterly tapes need no rule.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.tables import match_columns
from engine.loop.behaviour.by_loan import LONG_AGO, ByLoan, month_number, month_numbers
from engine.loop.tape.loans import TapeLoans
from engine.loop.tape.period import Period

Figures = NDArray[np.float32]
Numbers = NDArray[np.intp]

ARREARS = "arrears_now"
_WORST = {months: f"worst_arrears_{months}m" for months in (3, 6, 12)}
_OF_ARREARS = (ARREARS, *_WORST.values(), "rows_in_arrears_12m", "months_since_arrears")
_OF_BALANCE = ("balance_now", "balance_highest", "balance_trend", "balance_trend_3m", "balance_to_highest")
DERIVED = (*_OF_ARREARS, *_OF_BALANCE, "months_on_book", "months_since_default")

_TREND_MONTHS = 3
_COLUMNS = {
    **dict.fromkeys(("made", "behind", "in_default", "last_month", "earlier_month"), (np.int16, LONG_AGO)),
    **dict.fromkeys(("last_balance", "earlier_balance", "highest_balance"), (np.float32, np.nan)),
}
_RECENT = {"month": pl.Int16, "loan": pl.Int32, "value": pl.Float32}


class History:
    def __init__(self) -> None:
        self._loans = ByLoan(_COLUMNS)
        #: By month: the loans that were behind in the last year and by how much, and the last few months' balances.
        self._arrears: dict[int, tuple[Numbers, Figures]] = {}
        self._balances: dict[int, tuple[Numbers, Figures]] = {}

    def features(self, period: Period, loans: TapeLoans) -> pl.DataFrame:
        """The period's own features and the derived ones, beside its snapshots. A tape's column keeps its name."""
        new, month, snapshots = self._loans.grow(len(loans)), month_number(period.month), period.snapshots
        self._loans["made"][new] = month_numbers(loans["originated"][new])
        loan = snapshots["loan"].to_numpy().astype(np.intp)
        derived = {"months_on_book": (month - self._loans["made"].take(loan)).astype(np.float32)}
        self._let_age(month)
        if snapshots["arrears"].count():
            derived |= self._of_arrears(month, loan, snapshots["arrears"].to_numpy())
        if snapshots["balance"].count():
            derived |= self._of_balance(month, loan, snapshots["balance"].to_numpy().astype(np.float32))
        for own in (snapshots, period.absent):
            self._loans["in_default"][own["loan"].filter(own["state"] == "default").to_numpy()] = month
        derived["months_since_default"] = self._months_since("in_default", month, loan)
        taken = match_columns(period.features.columns, derived)
        columns = [pl.Series(name, own, nan_to_null=True) for name, own in derived.items() if name not in taken]
        return pl.DataFrame([*period.features, *columns])

    def _let_age(self, month: int) -> None:
        self._arrears = {each: own for each, own in self._arrears.items() if month - each < max(_WORST)}
        for each in sorted(each for each in self._balances if month - each >= _TREND_MONTHS):
            own, earlier = self._balances.pop(each)
            self._loans["earlier_balance"][own], self._loans["earlier_month"][own] = earlier, each

    def _months_since(self, event: str, month: int, loan: Numbers) -> Figures:
        last, months = self._loans[event].take(loan), np.full(len(loan), np.nan, np.float32)
        at = np.flatnonzero(last != LONG_AGO)
        months[at] = month - last[at]
        return months

    def _of_arrears(self, month: int, loan: Numbers, days: Figures) -> dict[str, Figures]:
        at = np.flatnonzero(days > 0)
        self._arrears[month] = loan[at], days[at]
        self._loans["behind"][loan[at]] = month
        # Few loans are behind, so only they are visited. One with no row now falls in a spare place at the end.
        row = np.full(len(self._loans), len(loan), np.int32)
        row[loan] = np.arange(len(loan), dtype=np.int32)
        worst = np.append(days * 0, np.float32(0))
        count, derived, newer = worst.copy(), {ARREARS: days}, 0
        for months, name in _WORST.items():
            for each, (behind, late) in self._arrears.items():
                if newer <= month - each < months:
                    own = row.take(behind)
                    worst[own] = np.maximum(worst[own], late)
                    count[own] += 1
            derived[name], newer = worst[:-1].copy(), months
        since = self._months_since("behind", month, loan)
        return derived | {"rows_in_arrears_12m": count[:-1], "months_since_arrears": since}

    def _of_balance(self, month: int, loan: Numbers, balance: Figures) -> dict[str, Figures]:
        loans = self._loans
        highest = np.fmax(loans["highest_balance"].take(loan), balance)
        derived = {
            "balance_now": balance,
            "balance_highest": highest,
            "balance_trend": self._trend("last", month, loan, balance),
            "balance_trend_3m": self._trend("earlier", month, loan, balance),
            "balance_to_highest": _rounded(np.maximum(balance, 0) / np.maximum(highest, np.float32(1e-30))),
        }
        known = slice(None) if not np.isnan(balance).any() else ~np.isnan(balance)
        self._balances[month] = loan, balance = loan[known], balance[known]
        loans["last_balance"][loan], loans["last_month"][loan] = balance, month
        loans["highest_balance"][loan] = highest[known]
        return derived

    def _trend(self, since: str, month: int, loan: Numbers, balance: Figures) -> Figures:
        """The change a month, as a share of the larger balance: a card's may have been zero, or in credit."""
        before = self._loans[f"{since}_balance"].take(loan)
        larger = np.maximum(np.maximum(np.abs(before), np.abs(balance)), np.float32(1e-30))
        return _rounded((balance - before) / larger / (month - self._loans[f"{since}_month"].take(loan)))

    def frames(self) -> dict[str, pl.DataFrame]:
        """Its state."""
        return {"history": self._loans.to_frame(), "arrears": _long(self._arrears), "balances": _long(self._balances)}

    def restore(self, frames: Mapping[str, pl.DataFrame]) -> None:
        self._loans.restore(frames["history"])
        self._arrears, self._balances = _by_month(frames["arrears"]), _by_month(frames["balances"])


def _rounded(share: Figures) -> Figures:
    """Five decimals are short enough to be written out and read back, as for a score in SQL."""
    return np.rint(share * np.float32(1e5)) / np.float32(1e5)


def _long(by_month: Mapping[int, tuple[Numbers, Figures]]) -> pl.DataFrame:
    frames = (
        pl.DataFrame({"month": np.full(len(loan), month, np.int16), "loan": loan.astype(np.int32), "value": value})
        for month, (loan, value) in by_month.items()
    )
    return pl.concat([pl.DataFrame(schema=_RECENT), *frames])


def _by_month(stored: pl.DataFrame) -> dict[int, tuple[Numbers, Figures]]:
    return {
        own["month"][0]: (own["loan"].to_numpy().astype(np.intp), own["value"].to_numpy())
        for own in stored.partition_by("month")
    }
