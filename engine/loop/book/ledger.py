"""The ledger: a row for each loan, in the order of arrival."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.core.dates import MONTH, NEVER, Horizon, Ordinals
from engine.core.outcomes import Outcomes
from engine.core.protocols import Floats
from engine.loop.book.bads import Bads
from engine.loop.book.columns import Column
from engine.loop.book.features import FeatureStore
from engine.loop.book.index import LoanIndex, Rows
from engine.stats.bins import Arrays
from engine.stats.incidence import counts_by_age

#: For each, the ordinal of the first such event; `set_aside` is when a loan became indeterminate.
OUTCOMES = ("defaulted", "closed", "resolved", "set_aside", "censored")
# Most books have none of these, so each takes no memory until a loan needs it.
_RARE = ("entered", "set_aside", "censored")
# A sort key is an ordinal, counted from long before any loan, followed by the end of a sampling hash.
_EARLIEST, _HASH_BITS = 2**18, 44


@dataclass
class MonthTotals:
    """A vintage's size, and the span of rows in which its loans lie."""

    first_row: int
    end_row: int = 0
    loans: int = 0
    weight: float = 0.0


class AgeCounts(NamedTuple):
    counts: Floats
    #: Whether no loan was censored, or came late.
    whole: bool


def _by_month(originated: Ordinals, weight: Floats) -> list[tuple[int, int, float]]:
    """The months of these loans, each with their number and weight."""
    first = int(originated.min()) // MONTH
    if first == originated.max() // MONTH:
        return [(first, len(weight), float(weight.sum()))]
    month = originated // MONTH - first
    loans, weights = np.bincount(month).tolist(), np.bincount(month, weight).tolist()
    return [(first + at, count, weights[at]) for at, count in enumerate(loans) if count]


class Ledger:
    """Arrival order is an accident, so nothing may depend on it: whatever is learnt from takes its rows in the
    canonical order, which is by date and then by sampling hash.
    """

    def __init__(self, horizon: int, month_ends: bool = True) -> None:
        self.horizon, self.rule = horizon, Horizon(horizon, month_ends)
        self.span = self.rule.span
        self.index, self.features = LoanIndex(), FeatureStore()
        self.months: dict[int, MonthTotals] = {}
        types = {"originated": np.int32, "sampling_hash": np.uint64, "weight": np.float64, "pd": np.float64}
        self._columns = {name: Column(dtype) for name, dtype in types.items()}
        self._columns |= {name: Column(np.int32) for name in OUTCOMES if name not in _RARE}
        #: The loans that defaulted or were set aside within their horizon, and those whose workout has ended.
        self._listed = {name: Column(np.int32) for name in ("defaulted", "resolved", "set_aside")}
        self._losses = Column(np.float64)
        #: Of the first `_ranked` defaults, those of some weight.
        self._ranked, self._bads = 0, Bads(self.span)
        self._counts: dict[int, AgeCounts] = {}

    def __len__(self) -> int:
        return len(self["originated"])

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name in _RARE and name not in self:
            return self["originated"] if name == "entered" else np.broadcast_to(np.int32(NEVER), len(self))
        return self._columns[name].values

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def _written(self, name: str) -> NDArray[Any]:
        if name not in self:
            column = Column(np.int32)
            column.extend(len(self), self[name])
            self._columns[name] = column
        return self[name]

    def outcomes(self, rows: NDArray[np.integer] | slice) -> Outcomes:
        return Outcomes(self, self.rule, rows=rows)

    def expect(self, loans: int) -> None:
        """Make room for this many loans in all, which saves moving them as the ledger grows."""
        self.index.expect(loans)
        self.features.expect(loans)
        for column in self._columns.values():
            column.expect(loans)

    def add(self, loans: Arrays, features: Arrays) -> slice:
        """Add the encoded loans that the index has just entered, and return their rows."""
        first_row, originated, weight = len(self), loans["originated"], loans["weight"]
        loans = {"entered": originated} | loans
        if loans["entered"] is not originated and (loans["entered"] > originated).any():
            self._written("entered")
        for name, column in self._columns.items():
            column.extend(len(weight), loans.get(name, np.nan if name == "pd" else NEVER))
        self.features.append(features, len(weight))
        for month, count, total in _by_month(originated, weight):
            self._counts.pop(month, None)
            totals = self.months.setdefault(month, MonthTotals(first_row))
            totals.end_row, totals.loans, totals.weight = len(self), totals.loans + count, totals.weight + total
        return slice(first_row, len(self))

    def note(self, outcome: str, rows: Rows, when: Ordinals, lgd: Floats | None = None) -> None:
        """Record outcomes of one kind. Only a loan's first counts; of two losses on one day, the first given."""
        column, originated = self._written(outcome), self["originated"].take(rows)
        last_age = NEVER // 2 if outcome == "resolved" else self.span
        if self._counts and outcome != "resolved":
            for month in np.unique(originated[self.rule.age(originated, when) <= last_age] // MONTH).tolist():
                self._counts.pop(month, None)
        if outcome in self._listed:
            age, known = self.rule.age(originated, when), self.rule.age(originated, column.take(rows))
            if outcome == "defaulted" and ((age < known) & (known <= last_age)).any():
                self._bads.forget_ages()
            new = np.flatnonzero((age <= last_age) & (known > last_age))
            new = new[np.lexsort((when[new], rows[new]))]
            new = np.concatenate([new[:1], new[1:][rows[new[1:]] != rows[new[:-1]]]])
            self._listed[outcome].extend(len(new), rows[new])
            if lgd is not None:
                self._losses.extend(len(new), lgd[new])
        np.minimum.at(column, rows, when)

    def bads(self) -> tuple[Rows, Ordinals]:
        """The rows of the loans that defaulted within their horizon, in canonical order, and their ordinals.

        A loan of no weight is left out.
        """
        rows = self._listed["defaulted"].values[self._ranked :]
        if len(rows):
            self._ranked += len(rows)
            rows = rows[(self["weight"].take(rows) > 0) & self.outcomes(rows).bad]
            self._bads.add(self._keys(rows), rows, self["originated"].take(rows))
        return self._bads.rows, self._bads.originated

    def bads_by_age(self, count: int) -> Floats:
        """The weight of the first `count` of `bads`, by their age at default in ordinals."""
        return self._bads.by_age(count, lambda rows: self.outcomes(rows).age("defaulted"), self["weight"])

    def age_counts(self, month: int) -> AgeCounts:
        """A vintage's `counts_by_age`, worked out again only after news of one of its loans."""
        if month not in self._counts:
            span = self.rows_between(month * MONTH, (month + 1) * MONTH)
            rows = self.canonical(np.flatnonzero(self["originated"][span] // MONTH == month) + span.start)
            outcomes = self.outcomes(rows)
            whole = not (outcomes.partial | (outcomes.left_out & (outcomes.age("set_aside") > self.span))).any()
            counts = counts_by_age(outcomes, self["weight"].take(rows), pd=self["pd"].take(rows))
            self._counts[month] = AgeCounts(counts, whole)
        return self._counts[month]

    def undecided(self) -> Rows:
        """The rows of the loans that became indeterminate, and so are neither good nor bad."""
        rows = self._listed["set_aside"].values
        return rows[~self.outcomes(rows).bad]

    def workouts(self) -> tuple[Rows, Floats]:
        """The rows of the loans whose workout has ended, and their losses."""
        return self._listed["resolved"].values, self._losses.values

    def rows_between(self, first: int, end: int) -> slice:
        """Rows that include every loan originated from ordinal `first` up to `end`."""
        wanted = range(first // MONTH, (end - 1) // MONTH + 1)
        months = [self.months[month] for month in wanted if month in self.months]
        return slice(
            min((each.first_row for each in months), default=0), max((each.end_row for each in months), default=0)
        )

    def _keys(self, rows: NDArray[np.integer]) -> NDArray[np.uint64]:
        day = (self["originated"].take(rows) + _EARLIEST).astype(np.uint64)
        return (day << _HASH_BITS) | (self["sampling_hash"].take(rows) & (2**_HASH_BITS - 1))

    def canonical(self, rows: NDArray[np.integer]) -> NDArray[np.integer]:
        """These rows in canonical order."""
        return rows.take(np.argsort(self._keys(rows)))
