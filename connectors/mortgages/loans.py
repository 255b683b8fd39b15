"""A quarter's loans, joined with their outcomes."""

import logging
from dataclasses import dataclass
from datetime import date
from typing import cast

import polars as pl

from connectors.errors import InputError
from connectors.mortgages.files import Quarter
from connectors.mortgages.history import MonthlyRows
from connectors.mortgages.performance import History

_FIRST_COLUMNS = ("loan_id", "originated", "defaulted", "closed", "censored", "resolved", "lgd")
STILL_OPEN = pl.col.defaulted.is_null() & pl.col.closed.is_null()


@dataclass(frozen=True)
class QuarterLoans:
    """`loans` is in order of id. `last_day` ends the last month reported. `checksums` are the two files'."""

    loans: pl.DataFrame
    last_day: date
    monthly_rows: int
    checksums: tuple[int, int]
    monthly: MonthlyRows | None


def joined(quarter: Quarter, loans: pl.DataFrame, history: History, checksum: int) -> QuarterLoans:
    features = loans.drop(_FIRST_COLUMNS, strict=False).columns
    loans = loans.hstack(history.outcomes)
    _check_partners(quarter, loans, history.strays)
    last_day = cast(date, loans["last_seen"].max())
    # A loan whose reports stop is not known to be good after they do.
    last_seen = pl.col.last_seen.fill_null(pl.col.originated)
    censored = pl.coalesce("censored", pl.when(STILL_OPEN & (last_seen != last_day)).then(last_seen))
    loans = loans.with_columns(censored=censored).select(*_FIRST_COLUMNS, *features)
    return QuarterLoans(loans, last_day, history.rows, (checksum, history.checksum), history.monthly)


def _check_partners(quarter: Quarter, loans: pl.DataFrame, strays: pl.Series) -> None:
    origination, performance = quarter.origination.text, quarter.performance.text
    unreported = loans["loan_id"].filter(loans["last_seen"].is_null())
    if len(unreported) == loans.height:
        raise InputError(f"{origination} and {performance} have no loan in common. Give the two files of one download.")
    if len(unreported):
        logging.getLogger(__name__).warning(
            f"{len(unreported):,} of {loans.height:,} loans, such as {unreported[0]}, have no row in {performance}. "
            "They are stored as censored at origination. If they are many, download the file again."
        )
    if len(strays):
        logging.getLogger(__name__).warning(
            f"{len(strays):,} loan(s) in {performance}, such as {strays[0]}, are not in {origination} and are left "
            "out. If they are many, download the file again."
        )
