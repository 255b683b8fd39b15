"""What one period of a tape comes to."""

from dataclasses import dataclass
from datetime import date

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
