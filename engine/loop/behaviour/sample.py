"""The rows that the behavioural model learns from, told to its loop as if each were a loan made that month.

A loan that is up to date is drawn once in each horizon, in a month that its hash gives. Its horizons then never
overlap, and its default counts once in a fit, an interval or an alarm. Loans in arrears are few and differ most, so
they are drawn more often and weigh less. However large the book, a month gives a bounded number of rows.
"""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date, timedelta

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.events import LOAN_SCHEMA, OUTCOME_SCHEMA, Events
from engine.core.protocols import Floats
from engine.loop.behaviour.by_loan import ByLoan, month_number, month_numbers
from engine.loop.behaviour.history import ARREARS
from engine.loop.book.sampling_hash import sampling_hashes
from engine.loop.tape.book import TapeBook
from engine.loop.tape.events import day_number
from engine.loop.tape.period import CLOSED, OPEN, VANISHED, Calendar, Counts, Period
from policies.months import add_months, months_between
from replay.tapes.codes import DAYS_A_MONTH

# A month's rows: of clean loans, enough for so many defaults within these limits; and of each kind of the others.
_DEFAULTS, _LEAST_CLEAN, _MOST_CLEAN, _OTHERS = 80, 6_000, 30_000, 800
# A short history needs more of each period: up to this many times as much, in the first so many periods.
_MOST_EARLY, _EARLY_PERIODS = 6, 24
# A loan may be found to have vanished this long after its last row.
_MONTHS_UNSURE = 14
_FOLLOWED = {"loan": pl.Int32, "month": pl.Int16, "loan_id": pl.String}
_GOLDEN = 0x9E3779B1
#: Clean, lately behind, a month behind, and further behind.
KINDS = 4


def month_end(month: date) -> date:
    return add_months(month, 1) - timedelta(1)


def loan_ids(row_ids: pl.Series) -> pl.Series:
    """A row's id is its loan's and its month, as L1@2005-03."""
    return row_ids.str.head(-len("@2005-03"))


def chances_of(candidates: NDArray[np.intp], calendar: Calendar, counts: Counts, horizon: int) -> Floats:
    """By kind, the chance that one of the whole tape's `candidates` is drawn."""
    step = _step(calendar, horizon)
    rate = (counts.defaults + 1) / (counts.used + 1) * horizon / step
    clean = np.clip(_DEFAULTS / rate, _LEAST_CLEAN, _MOST_CLEAN)
    early = np.clip(_EARLY_PERIODS / len(calendar.months), 1, _MOST_EARLY)
    return np.minimum(np.array([clean, _OTHERS, _OTHERS, _OTHERS]) * early * step / np.maximum(candidates, 1), 1)


def _step(calendar: Calendar, horizon: int) -> int:
    """The months that the last period stands for."""
    months = calendar.months
    return min(months_between(months[-2], months[-1]) if len(months) > 1 else 3, horizon)


class RowSample:
    """Rows and outcomes are dated at their month's end, so that a horizon is a whole number of periods."""

    def __init__(self, horizon: int, seed: int) -> None:
        self._horizon, self._seed = horizon, seed
        self._loans = ByLoan({"phase": (np.int16, 0), "luck": (np.uint32, 0)})
        #: The rows drawn whose outcome may yet come.
        self._followed = pl.DataFrame(schema=_FOLLOWED)
        #: The period's rows that may be drawn, and the kind of each.
        self._at, self._kind = np.zeros(0, np.intp), np.zeros(0, np.uint8)

    def candidates(self, period: Period, book: TapeBook) -> NDArray[np.intp]:
        """Find the rows that may be drawn, and count them by kind."""
        new = self._loans.grow(len(book.loans))
        if len(ids := book.loans.ids[new]):
            hashes = sampling_hashes(ids, self._seed)
            self._loans["phase"][new], self._loans["luck"][new] = (hashes >> 1) % self._horizon, hashes >> 32
        month, loan = month_number(period.month), period.snapshots["loan"].to_numpy()
        due = (month - np.arange(self._horizon)) % self._horizon < _step(book.calendar, self._horizon)
        kind = _kinds(period.snapshots["arrears"], period.features)
        is_open = period.snapshots["state"].to_physical().to_numpy() == OPEN
        self._at = np.flatnonzero(is_open & ((kind > 0) | due.take(self._loans["phase"].take(loan))))
        self._kind = kind.take(self._at)
        return np.bincount(self._kind, minlength=KINDS)

    def draw(self, period: Period, book: TapeBook, chances: Floats) -> Events:
        """Some of the candidates, and what the period says of the rows drawn before."""
        outcomes, month = self._outcomes(period, book), month_number(period.month)
        loan, chance = period.snapshots["loan"].to_numpy().take(self._at), chances.take(self._kind)
        # Each month moves every loan's luck on by the same irrational share, so the loans take turns.
        kept = self._loans["luck"].take(loan) + np.uint32(month * _GOLDEN % 2**32) < chance * 2**32
        at, months = self._at[kept], self._horizon / _step(book.calendar, self._horizon)
        weight = np.where(self._kind[kept], 1, months) / chance[kept]
        drawn = period.snapshots["loan", "loan_id"][at].with_columns(
            pl.col("loan_id") + f"@{period.month:%Y-%m}",
            at=at,
            weight=weight,
            month=pl.lit(month, pl.Int16),
            **_dated(period.month),
        )
        drawn = drawn.sort("loan_id")
        self._followed = pl.concat([self._followed, drawn.select(*_FOLLOWED)], rechunk=True)
        return Events(drawn.select(*LOAN_SCHEMA), period.features[drawn["at"]], outcomes)

    def _outcomes(self, period: Period, book: TapeBook) -> pl.DataFrame:
        month, followed = month_number(period.month), self._followed
        loan = followed["loan"].to_numpy()
        state, defaults = book.loans["state"].take(loan), np.zeros(len(book.loans), np.bool_)
        for own in (period.snapshots, period.absent):
            defaults[own["loan"].filter(own["defaults"]).to_numpy()] = True
        defaults, age = defaults.take(loan), month - followed["month"].to_numpy()
        ended = defaults | (state >= CLOSED)
        self._followed = followed.filter(~ended & (age < self._horizon + _MONTHS_UNSURE))

        at = np.flatnonzero(ended & ((age <= self._horizon) | (state == VANISHED)))
        last_seen = (month_numbers(book.loans["seen"].take(loan[at])) + 1).astype("datetime64[M]")
        silence = day_number(month_end(period.month)) + 1 - last_seen.astype("datetime64[D]").astype(np.int64)
        kind = np.select([defaults[at], state[at] == CLOSED], [0, 1], 2)
        outcomes = pl.DataFrame(
            [
                followed["loan_id"][at],
                pl.Series("type", ["defaulted", "closed", "censored"], OUTCOME_SCHEMA["type"])[kind],
                pl.Series("value", np.where((state[at] == VANISHED) & ~defaults[at], silence, np.nan)).fill_nan(None),
            ]
        )
        return outcomes.with_columns(**_dated(period.month)).select(*OUTCOME_SCHEMA).sort("loan_id")

    def frames(self) -> dict[str, pl.DataFrame]:
        """Its state."""
        return {"sampling": self._loans.to_frame(), "followed": self._followed}

    def restore(self, frames: Mapping[str, pl.DataFrame]) -> None:
        self._loans.restore(frames["sampling"])
        self._followed = frames["followed"]


def _dated(month: date) -> dict[str, pl.Expr]:
    source, position = pl.lit("the tape", pl.Categorical), pl.lit(0, pl.Int64)
    return {"date": pl.lit(month_end(month)), "source": source, "position": position}


def _kinds(arrears: pl.Series, features: pl.DataFrame) -> NDArray[np.uint8]:
    """0 for a clean loan, 1 if it was a month behind lately, 2 if it is now, and 3 if it is further behind."""
    kind = np.zeros(len(arrears), np.uint8)
    if ARREARS in features and (worst := features.get_column("worst_arrears_6m", default=arrears)).dtype.is_numeric():
        now = arrears.to_numpy()
        kind += (worst.to_numpy() >= DAYS_A_MONTH) | (now >= DAYS_A_MONTH)
        kind += now >= DAYS_A_MONTH
        kind += now >= 2 * DAYS_A_MONTH
    return kind
