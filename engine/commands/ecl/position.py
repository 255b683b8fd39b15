"""Which loans are on the books on a day, and what each of them owes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from engine.commands.ecl.book import Book
from engine.commands.ecl.settings import EclSettings
from engine.commands.ecl.terms import Terms
from engine.core.dates import MONTH, ordinal
from engine.core.outcomes import Mask
from engine.core.protocols import Floats
from engine.loop.tape.period import DEFAULT, OPEN, VANISHED
from engine.models.lifetime.schedules import INTEREST_ONLY, Schedule

#: A loan that is open after its term is given this many months, in which it owes all that is left.
OVERDUE_MONTHS = 12
#: Where no workout has ever ended, a default is taken as written off after this many months.
WRITE_OFF_MONTHS = 24
# A loan is still on a tape if it has a row in the tape's last quarter.
_QUARTER = 3


@dataclass(frozen=True)
class Position:
    """The loans that are valued: `rows` of the book, and figures row for row with those."""

    rows: np.ndarray
    age: np.ndarray
    months_left: np.ndarray
    schedule: np.ndarray
    exposure: Floats
    days_past_due: Floats
    #: The months since the arrears were reported.
    arrears_age: np.ndarray
    in_default: Mask
    past_term: Mask
    on_probation: Mask
    #: The open loans that are not valued: `loan_id`, `reason`, and `unusable` if the cause is a fault in the data.
    left_out: pl.DataFrame


@dataclass(frozen=True)
class _Status:
    """Row for row with the book. A loan is `listed` if the tape still shows it owing."""

    on_books: Mask
    listed: Mask
    in_default: Mask
    on_probation: Mask
    balance: Floats
    days_past_due: Floats
    arrears_age: np.ndarray


def _status(book: Book, probation: int) -> _Status:
    defaulted, resolved, standing = book.happened("defaulted"), book.happened("resolved"), book.standing
    if standing is None:
        no, unknown = np.zeros(len(book), dtype=np.bool_), np.full(len(book), np.nan)
        gone = book.happened("closed") | book.happened("censored") | resolved
        return _Status(~gone, no, defaulted, no, unknown, unknown, np.zeros(len(book), dtype=np.int32))
    state, month = standing.state, standing.seen // MONTH
    shown = (state <= DEFAULT) & (month > month.max() - _QUARTER)
    listed = shown & (standing.balance != 0) & (~resolved | (book.days["resolved"] < standing.seen))
    # Many tapes drop a loan at its default, though its workout goes on.
    dropped = (state == VANISHED) & defaulted & ~book.happened("censored")
    return _Status(
        on_books=((state <= DEFAULT) | dropped) & (listed | ~resolved),
        listed=listed,
        in_default=state != OPEN,
        on_probation=month - standing.last_behind // MONTH <= probation,
        balance=standing.balance,
        days_past_due=standing.days_past_due,
        arrears_age=np.clip(book.last_month - month, 0, 120),
    )


def _chosen(book: Book, terms: Terms, status: _Status, write_off: int | None) -> tuple[np.ndarray, pl.DataFrame]:
    """The rows of the loans to value, and the other open loans with their reasons."""
    limit = WRITE_OFF_MONTHS if write_off is None and not book.happened("resolved").any() else write_off
    old = status.in_default & (ordinal(book.day) - book.days["defaulted"] >= (limit or 0) * MONTH) & (limit is not None)
    no_repayments = not book.happened("closed").any()
    tests = [
        old & ~(status.listed & (write_off is None)),
        ~status.in_default & ~status.listed & (book.age >= terms.term) & no_repayments,
        terms.fault.is_not_null().to_numpy(),
        status.balance < 0,
        np.isnan(status.balance) & np.isnan(terms.amount),
    ]
    why = np.select(tests, range(len(tests)), -1)
    out = np.flatnonzero(status.on_books & (why >= 0))
    reasons: list[Any] = [
        f"it defaulted {limit} months ago or more, and is taken as written off (--write-off)",
        "its term has ended, and the run records no repayments, so it is taken as repaid",
        terms.fault[out],
        "its balance is negative: " + pl.Series(status.balance[out]).cast(pl.String),
        terms.amount_fault[out],
    ]
    reason = pl.coalesce(pl.when(pl.col("why") == number).then(pl.lit(own)) for number, own in enumerate(reasons))
    left_out = pl.DataFrame({"loan_id": book.ids[out], "why": why[out]})
    return np.flatnonzero(status.on_books & (why < 0)), left_out.select(
        "loan_id", reason=reason, unusable=pl.col("why") >= 2
    )


def position_of(book: Book, terms: Terms, settings: EclSettings) -> Position:
    status = _status(book, settings.probation)
    rows, left_out = _chosen(book, terms, status, settings.write_off)
    own, age, in_default, balance = terms[rows], book.age[rows], status.in_default[rows], status.balance[rows]
    term = own.term.astype(np.int32)
    # A loan in default stopped paying before it defaulted.
    last_paid = (book.days["defaulted"] // MONTH - book.vintage)[rows] - 1 - settings.default_lag
    scheduled = Schedule(own.schedule, own.amount, term, own.rate / 12).after(np.where(in_default, last_paid, age))
    return Position(
        rows=rows,
        age=age,
        months_left=np.where(age < term, term - age, OVERDUE_MONTHS),
        schedule=np.where(age < term, own.schedule, INTEREST_ONLY).astype(np.int8),
        exposure=np.where(np.isnan(balance), scheduled, balance),
        days_past_due=status.days_past_due[rows],
        arrears_age=status.arrears_age[rows],
        in_default=in_default,
        past_term=age > term,
        on_probation=status.on_probation[rows],
        left_out=left_out,
    )
