"""Months written as YYYYMM."""

import polars as pl


def as_month(field: pl.Expr) -> pl.Expr:
    """The field as the number YYYYMM; null if it is no month."""
    month = field.cast(pl.Int32, strict=False)
    return pl.when(month.is_between(190001, 219912) & (month % 100).is_between(1, 12)).then(month)


def first_day(month: pl.Expr, later: int = 0) -> pl.Expr:
    """The first day of the month that comes `later` months after `month`."""
    count = month_count(month) + later
    return pl.date(count // 12, count % 12 + 1, 1)


def last_day(month: pl.Expr, later: int = 0) -> pl.Expr:
    return (first_day(month, later + 1).cast(pl.Int32) - 1).cast(pl.Date)


def month_count(month: pl.Expr) -> pl.Expr:
    return month // 100 * 12 + month % 100 - 1
