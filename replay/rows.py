"""Checks and conversions that tables of loans and tables of events share."""

from datetime import date

import polars as pl

from connectors.events import LOAN_SCHEMA, OUTCOME_SCHEMA
from connectors.tables import Table

# An earlier date is a typing slip or a stand-in for "none", and would open centuries of empty ticks.
EARLIEST = date(1950, 1, 1)
# What a database or a spreadsheet, SAS and Unix show for a date of zero.
DAYS_ZERO = [date(1900, 1, 1), date(1960, 1, 1), date(1970, 1, 1)]


def without_unusable(table: Table, names: dict[str, str], day: str, is_loan: pl.Expr) -> Table:
    """Reject the rows that lack an id, a date in column `day`, or, if they are loans, a sound weight."""
    checks = [
        (pl.col(day).is_null(), f"'{day}' is empty. Give the date."),
        (pl.col(day) < EARLIEST, f"'{day}' is before {EARLIEST.year}. Correct the date."),
    ]
    if id_column := names.get("loan_id"):
        checks.append((pl.col(id_column).is_null(), f"'{id_column}' is empty. Give each loan an id."))
    if weight := names.get("weight"):
        checks.append(weight_check(weight, is_loan))
    if entered := names.get("entered"):
        early = f"'{entered}' is before '{day}'. Correct it, or leave it empty for a loan that was seen from the start."
        checks.append(((pl.col(entered) < pl.col(day)) & is_loan, early))
    return without(table, checks)


def weight_check(column: str, is_loan: pl.Expr | bool = True) -> tuple[pl.Expr, str]:
    unsound = (pl.col(column) < 0).fill_null(True) & is_loan
    return unsound, f"'{column}' is empty or negative. Give a weight of zero or more."


def without(table: Table, checks: list[tuple[pl.Expr, str]]) -> Table:
    for fault, reason in checks:
        table = table.without(table.frame.select(fault).to_series(), reason)
    return table


def loans_of(
    frame: pl.DataFrame, origin: pl.DataFrame, ids: pl.Series, day: str, names: dict[str, str]
) -> pl.DataFrame:
    """A loan that entered late is dated by its entry, since nothing was known of it before."""
    weights = pl.col(names["weight"]) if "weight" in names else pl.lit(1.0)
    loans = frame.select(loan_id=ids, date=pl.col(day), weight=weights).hstack(origin).select(LOAN_SCHEMA.names())
    if "entered" not in names:
        return loans
    return loans.with_columns(date=frame[names["entered"]].fill_null(frame[day]), originated=frame[day])


def outcomes_of(
    frame: pl.DataFrame, origin: pl.DataFrame, ids: pl.Series, kind: pl.Expr, day: pl.Expr, value: pl.Expr
) -> pl.DataFrame:
    """An outcome for each row that has a `day`."""
    outcomes = frame.select(
        loan_id=ids, date=day, type=kind.cast(OUTCOME_SCHEMA["type"]), value=value.cast(pl.Float64)
    ).hstack(origin)
    return outcomes.filter(outcomes["date"].is_not_null()).select(OUTCOME_SCHEMA.names())
