"""Amounts in the monthly rows."""

import polars as pl

SERVICING_FEE = 0.35  # percentage points of the rate that never reach the agency
_LIMIT, _UNITS = 2**44, 1000


def amount(name: str) -> pl.Expr:
    number = pl.col(name).cast(pl.Float64, strict=False)
    return pl.when(number.is_finite()).then(number)


def dated(name: str, month: pl.Expr) -> pl.Expr:
    """A month and an amount above zero in one number, so that a loan's greatest holds its last such amount."""
    units = (amount(name) * _UNITS).round().cast(pl.Int64, strict=False)
    return pl.when(units.is_between(1, _LIMIT - 1)).then(month.cast(pl.Int64) * _LIMIT + units)


def last_known(name: str) -> pl.Expr:
    """The amount in a loan's greatest `dated`, which is its column `dated_NAME`."""
    return (pl.col(f"dated_{name}") % _LIMIT / _UNITS).round(3)
