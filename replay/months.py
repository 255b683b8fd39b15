"""Adding months to dates."""

from typing import TypeVar

import polars as pl

Days = TypeVar("Days", pl.Expr, pl.Series)


def months_later(days: Days, months: int, month_ends: bool = True) -> Days:
    """The same day of a later month. A month's last day leads to a month's last day, unless not `month_ends`.

    >>> from datetime import date
    >>> months_later(pl.Series([date(2021, 4, 29), date(2021, 4, 30)]), 1).cast(pl.String).to_list()
    ['2021-05-29', '2021-05-31']
    """
    if isinstance(days, pl.Series):
        return days.to_frame().select(months_later(pl.first(), months, month_ends)).to_series()
    later = days.dt.offset_by(f"{months}mo")
    return pl.when(days == days.dt.month_end()).then(later.dt.month_end()).otherwise(later) if month_ends else later
