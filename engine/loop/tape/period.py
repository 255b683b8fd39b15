"""What one period of a tape comes to."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import polars as pl

from connectors.events import Events

STATES = ("open", "default", "closed", "censored", "vanished")
OPEN, DEFAULT, CLOSED, CENSORED, VANISHED = range(len(STATES))
STATE = pl.Enum(STATES)


@dataclass(frozen=True)
class Period:
    """`events` are what the loop learns of the period's applications and outcomes.

    `snapshots` has one cleaned row for each loan that reported, and `features` stands beside it, row for row:

    - `loan`: the loan's number, counted from 0 in the order of first appearance;
    - `loan_id`, and the row's `date`;
    - `arrears`, in days, and `balance`: the last known, or null if none was ever known;
    - `state`: one of `STATES`, after this row;
    - `defaults`: whether a default began on this row, be it the first or one after a cure.

    `absent` has the same columns, for the loans whose state changed though they had no row.
    """

    month: date
    events: Events
    snapshots: pl.DataFrame
    features: pl.DataFrame
    absent: pl.DataFrame


@dataclass(frozen=True)
class Calendar:
    """How far a tape has come."""

    #: The first day of each month that had rows.
    months: tuple[date, ...] = ()
    #: The latest day that is known.
    known_to: date | None = None
    #: The first day of the loop's open tick: no event may be dated earlier.
    open_from: date | None = None

    def finished(self, as_of: date) -> Calendar:
        """Everything up to `as_of` has come, and the loop has closed the ticks that end by then."""
        return replace(self, known_to=as_of, open_from=(as_of + timedelta(1)).replace(day=1))

    @property
    def missing_months(self) -> int:
        """A tape's step is its commonest one."""
        steps = np.diff([12 * month.year + month.month for month in self.months])
        return int((np.maximum(steps // np.bincount(steps).argmax(), 1) - 1).sum()) if len(steps) else 0


@dataclass
class Counts:
    """rows = used + repeated + superseded + restated + after_exit + rejected. docs/tapes.md gives each one's rule."""

    rows: int = 0
    used: int = 0
    repeated: int = 0
    superseded: int = 0
    restated: int = 0
    after_exit: int = 0
    rejected: int = 0
    contradictory: int = 0
    unknown_status: int = 0
    masked_balances: int = 0
    zero_balances: int = 0
    changed_origination: int = 0
    missing_months: int = 0
    missing_rows: int = 0
    loans: int = 0
    entered_late: int = 0
    no_origination: int = 0
    vanished: int = 0
    returned: int = 0
    defaults: int = 0
    cures: int = 0
    second_defaults: int = 0

    def __add__(self, other: Counts) -> Counts:
        return Counts(**{name: int(count + getattr(other, name)) for name, count in vars(self).items()})
