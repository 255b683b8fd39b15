"""Settling a file's decimal mark and date order from its own values, or asking for them."""

from collections.abc import Mapping

import polars as pl

from connectors.errors import InputError
from connectors.tables.cells import Point
from connectors.tables.dates import ORDERS
from connectors.tables.table import Table

# Up to this share of the telling values may point the other way, as typing mistakes.
_MOST_DISSENT = 0.1
_MONTHS_TO_SEE_A_PATTERN = 12


def marks_shown(spellings: pl.DataFrame) -> set[str]:
    """The decimal mark that reads most of the numbers that only one mark can read; none if there are none."""
    point = spellings.filter(pl.col(".").is_not_null() & pl.col(",").is_null())["rows"].sum()
    comma = spellings.filter(pl.col(",").is_not_null() & pl.col(".").is_null())["rows"].sum()
    return {"." if point >= comma else ","} if point or comma else set()


def decimal_mark(name: str, spellings: pl.DataFrame, shown_in_file: set[str], point: Point, table: Table) -> str:
    """A column's own values decide; failing that, the file's other columns; failing that, its format."""
    if shown := marks_shown(spellings):
        return shown.pop()
    doubtful = spellings.filter(pl.col(".") != pl.col(","))["text"]
    if len(shown_in_file) == 1:
        return next(iter(shown_in_file))
    if doubtful.is_empty() or (point >= Point.USUAL and not doubtful.str.contains(",", literal=True).any()):
        return "."
    raise InputError(
        f"{first_row(table, name, doubtful)}, which could have a decimal mark or a thousands separator. "
        "Say which mark is the decimal one: --decimal . or --decimal ,"
    )


def date_order(spellings: Mapping[str, pl.DataFrame], table: Table) -> str:
    """The order of day, month and year that reads the most dates, over all the date columns."""
    if not spellings:
        return ORDERS[0]
    dates = pl.concat(frame.with_columns(column=pl.lit(name)) for name, frame in spellings.items())
    # Without the flag, a short year comes first only between hyphens: nobody reads 28/03/07 as 2028.
    plausible = pl.col("clean").str.contains("-", literal=True) | pl.col("dmy").eq_missing(pl.col("ymd"))
    dates = dates.with_columns(ymd=pl.when(plausible).then("ymd"))
    best, *others = sorted(ORDERS, key=lambda order: dates[order].null_count())
    if monthly := _first_days_of_months(dates):
        return monthly
    for other in others:
        in_favour = dates.filter(pl.col(best).is_not_null() & pl.col(other).is_null()).height
        against = dates.filter(pl.col(best).is_null() & pl.col(other).is_not_null())
        doubtful = dates.filter(pl.col(best) != pl.col(other))
        if doubtful.height and (not in_favour or against.height > _MOST_DISSENT * in_favour):
            name = doubtful["column"][0]
            example = first_row(table, name, doubtful.filter(column=name)["text"])
            raise InputError(
                f"{example}, and day and month cannot be told apart"
                f"{', as the file has dates in both orders' if in_favour else ''}. "
                "Say which comes first: --date-order dmy (the day), mdy (the month) or ymd (the year)."
            )
    return best


def _first_days_of_months(dates: pl.DataFrame) -> str | None:
    """6/1/2007, 7/1/2007 and so on are months: no lender works only in early January."""
    either = dates.filter(pl.col("dmy").ne_missing(pl.col("mdy")))
    for order in ("dmy", "mdy"):
        days = either[order]
        if not days.has_nulls() and (days.dt.day() == 1).all() and days.n_unique() >= _MONTHS_TO_SEE_A_PATTERN:
            return order
    return None


def first_row(table: Table, name: str, values: pl.Series) -> str:
    column = table.frame[name].cast(pl.String)
    row = column.is_in(values.implode()).arg_true()[0]
    source, position = table.origin.row(row)
    return f"{source}, row {position}: the column '{name}' holds '{column[row].strip()}'"
