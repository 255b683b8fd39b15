"""Gathering the events of a tape's period. Days are counted from 1970, with `NEVER` for none."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.events import LOAN_SCHEMA, OUTCOME_SCHEMA, Events, Rejection
from engine.core.dates import NEVER
from engine.loop.tape.loans import TapeLoans
from replay.backlog import NOTHING

Days = NDArray[np.int32]

_NO_ROW = pl.Series("source", ["the tape"], pl.Categorical)


def day_number(day: date) -> int:
    return (day - date(1970, 1, 1)).days


def day_numbers(dates: pl.Series) -> Days:
    days = dates.to_physical()
    return (days.fill_null(NEVER) if days.has_nulls() else days).to_numpy()


def as_dates(days: NDArray[np.integer]) -> pl.Series:
    return pl.Series(days, dtype=pl.Int32).replace(NEVER, None).cast(pl.Date)


class EventList:
    """An outcome keeps its own date only if that is `since` or later: an earlier period would have shown it."""

    def __init__(self, loans: TapeLoans, since: date) -> None:
        self._loans, self.since = loans, day_number(since)
        self._entered = NOTHING
        self._outcomes: list[pl.DataFrame] = []

    def enter(self, first: pl.DataFrame, features: pl.DataFrame) -> None:
        """New loans, from the facts and features of their first rows."""
        weight = pl.col("weight").fill_null(1.0) if "weight" in first else pl.lit(1.0)
        late = ["originated"] if (first["date"] > first["originated"]).any() else []
        self._entered = Events(first.with_columns(weight=weight).select(*LOAN_SCHEMA, *late), features)

    def known(self, facts: pl.DataFrame, role: str) -> Days:
        """The day on which these rows' exit counts as known."""
        day = day_numbers(facts["date"])
        if role not in facts:
            return day
        stated = day_numbers(facts[role])
        return np.where(stated >= self.since, np.minimum(stated, day), day)

    def add(
        self,
        kind: str,
        loan: NDArray[np.intp],
        day: NDArray[np.integer],
        facts: pl.DataFrame | None = None,
        value: NDArray[Any] | None = None,
    ) -> Days:
        """Add an outcome for each loan, from these rows if it has any. Return the days, none before its entry."""
        days = np.maximum(day, self._loans["entered"][loan]).astype(np.int32)
        if count := len(loan):
            columns = [
                self._loans.ids[loan],
                pl.Series("date", days).cast(pl.Date),
                _NO_ROW.new_from_index(0, count) if facts is None else facts["source"],
                pl.Series("position", np.zeros(count, np.int64)) if facts is None else facts["position"],
                pl.Series("type", [kind], OUTCOME_SCHEMA["type"]).new_from_index(0, count),
                pl.Series("value", np.full(count, np.nan) if value is None else value.astype(float), nan_to_null=True),
            ]
            self._outcomes.append(pl.DataFrame(columns))
        return days

    def whole(self, rejected: Sequence[Rejection]) -> Events:
        outcomes = pl.concat(self._outcomes).sort("date", "loan_id", "type") if self._outcomes else NOTHING.outcomes
        rejected = sorted(rejected, key=lambda row: (row.source, row.position))
        return Events(self._entered.loans, self._entered.features, outcomes, rejected)
