"""The ledger: a row for each loan, in the order of arrival."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.learners.base import Floats
from engine.ledger.columns import Column
from engine.ledger.features import FeatureStore
from engine.ledger.index import Digests, LoanIndex, Rows
from engine.ledger.lots import lots
from engine.ledger.stamps import MONTH, NEVER, Stamps, stamps

#: For each, the stamp of the first such event; `set_aside` is when a loan was censored or became indeterminate.
OUTCOMES = ("defaulted", "closed", "resolved", "set_aside")
# A sort key is a stamp, counted from long before any loan, followed by the end of a lot.
_EARLIEST, _LOT_BITS = 2**18, 44


@dataclass
class MonthTotals:
    """A vintage's size, and the stretch of rows in which its loans lie."""

    first_row: int
    end_row: int = 0
    loans: int = 0
    weight: float = 0.0


class Ledger:
    """Arrival order is an accident, so nothing may depend on it: whatever is learnt from takes its rows in the
    canonical order, which is by date and then by lot.
    """

    def __init__(self, horizon: int, seed: int) -> None:
        self.horizon, self._seed = horizon, seed
        self.span = horizon * MONTH
        self.index, self.features = LoanIndex(), FeatureStore()
        self.months: dict[int, MonthTotals] = {}
        types = {"originated": np.int32, "lot": np.uint64, "weight": np.float64, "pd": np.float64}
        self._columns = {name: Column(dtype) for name, dtype in (types | dict.fromkeys(OUTCOMES, np.int32)).items()}
        #: The loans that defaulted or were set aside within their horizon, and those whose workout has ended.
        self._listed = {name: Column(np.int32) for name in ("defaulted", "resolved", "set_aside")}
        self._losses, self._bad_keys = Column(np.float64), Column(np.uint64)
        self._bads: tuple[Rows, Stamps] | None = None

    def __len__(self) -> int:
        return len(self["originated"])

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._columns[name].values

    def add(self, loans: pl.DataFrame, features: pl.DataFrame, keys: Digests, pd: Floats | float) -> None:
        """Enter loans that are new and distinct, with the PDs that they were given: NaN for none."""
        first_row, originated, weight = len(self), stamps(loans["date"]), loans["weight"].to_numpy()
        given = {"originated": originated, "weight": weight, "pd": pd, "lot": lots(loans["loan_id"], self._seed)}
        for name, column in self._columns.items():
            column.extend(loans.height, given.get(name, NEVER))
        self.index.add(keys)
        self.features.append(features)
        first_month = int(originated.min()) // MONTH
        month = originated // MONTH - first_month
        counts, weights = np.bincount(month), np.bincount(month, weight)
        for at in np.flatnonzero(counts).tolist():
            totals = self.months.setdefault(first_month + at, MonthTotals(first_row))
            totals.end_row = len(self)
            totals.loans += int(counts[at])
            totals.weight += float(weights[at])

    def note(self, outcome: str, rows: Rows, when: Stamps, lgd: Floats | None = None) -> None:
        """Record outcomes of one kind. Only a loan's first counts; of two losses on one day, the first given."""
        column = self[outcome]
        if outcome in self._listed:
            last_day = self["originated"].take(rows) + (NEVER // 2 if outcome == "resolved" else self.span)
            new = np.flatnonzero((when <= last_day) & (column.take(rows) > last_day))
            new = new[np.lexsort((when[new], rows[new]))]
            new = new[np.diff(rows[new], prepend=-1) != 0]
            self._listed[outcome].extend(len(new), rows[new])
            if lgd is not None:
                self._losses.extend(len(new), lgd[new])
            if outcome == "defaulted" and len(new):
                self._bads = None
        np.minimum.at(column, rows, when)

    def bads(self) -> tuple[Rows, Stamps]:
        """The rows of the loans that defaulted within their horizon, in canonical order, and their stamps.

        A loan of no weight is left out.
        """
        if self._bads is None:
            rows = self._listed["defaulted"].values
            known = len(self._bad_keys.values)
            self._bad_keys.extend(len(rows) - known, self._keys(rows[known:]) * (self["weight"].take(rows[known:]) > 0))
            order = np.argsort(self._bad_keys.values)[np.count_nonzero(self._bad_keys.values == 0) :]
            self._bads = rows.take(order), (self._bad_keys.values.take(order) >> _LOT_BITS).astype(np.int32) - _EARLIEST
        return self._bads

    def undecided(self) -> Rows:
        """The rows of the loans that are neither good nor bad."""
        rows = self._listed["set_aside"].values
        return rows[self["defaulted"].take(rows) - self["originated"].take(rows) > self.span]

    def workouts(self) -> tuple[Rows, Floats]:
        """The rows of the loans whose workout has ended, and their losses."""
        return self._listed["resolved"].values, self._losses.values

    def stretch(self, first: int, end: int) -> slice:
        """Rows that include every loan originated from stamp `first` up to `end`."""
        months = [totals for month, totals in self.months.items() if first // MONTH <= month <= (end - 1) // MONTH]
        return slice(
            min((each.first_row for each in months), default=0), max((each.end_row for each in months), default=0)
        )

    def _keys(self, rows: NDArray[np.integer]) -> NDArray[np.uint64]:
        day = (self["originated"].take(rows) + _EARLIEST).astype(np.uint64)
        return (day << _LOT_BITS) | (self["lot"].take(rows) & (2**_LOT_BITS - 1))

    def order(self, rows: NDArray[np.integer]) -> NDArray[np.intp]:
        """The permutation that puts these rows in canonical order."""
        return np.argsort(self._keys(rows))

    def canonical(self, rows: NDArray[np.integer]) -> tuple[NDArray[np.integer], pl.DataFrame]:
        """These rows, given in rising order, in canonical order; and their features."""
        order = self.order(rows)
        return rows.take(order), self.features.take(rows, order)
