"""Features that only say which loan it is, or when it was made."""

import numpy as np
import polars as pl

from connectors.tables import numbers
from connectors.tables.cells import tally
from connectors.tables.inference import holds_dates
from replay.hints import suggests

_ROWS, _LEAST_ROWS = 5_000, 50
_NEARLY_ALL = 0.98
_FIRST_YEAR, _LAST_YEAR = 1950, 2100


def id_or_date(column: pl.Series) -> tuple[str, bool] | None:
    """What it is, "an id" or "a date", and whether that is sure; None for any other feature."""
    values = column.gather_every(len(column) // _ROWS + 1).drop_nulls()
    if values.dtype.is_numeric():
        values = values.fill_nan(None).drop_nulls()
    if len(values) < _LEAST_ROWS or values.dtype == pl.Boolean:
        return None
    distinct, named = values.n_unique() / len(values), suggests(column.name, "any id")
    if not values.dtype.is_numeric():
        if values.head(20).cast(pl.String).str.contains(r"\d\d").any() and holds_dates(
            numbers.read_spellings(tally(values.cast(pl.String)))
        ):
            return "a date", True
        return ("an id", named) if distinct >= (0.5 if named else _NEARLY_ALL) else None
    own = values.cast(pl.Float64).to_numpy()
    if _are_dates(own[own != 0], column.name):
        return "a date", True
    if (own % 1).any() or own.min() < 0:
        return None
    if named and distinct >= 0.5:
        return "an id", True
    # A serial number fills its range, or keeps to one length. Among so many amounts, some would be equal.
    serial = np.ptp(own) < 3 * len(column) or (own.min() >= 1e6 and own.max() < 10 ** np.ceil(np.log10(own.min() + 1)))
    return ("an id", False) if distinct == 1 and serial else None


def _are_dates(values: np.ndarray, name: str) -> bool:
    distinct = np.unique(values)
    if len(distinct) < 2:
        return False

    def within(own: np.ndarray, low: float, high: float) -> bool:
        return bool(np.mean((own >= low) & (own <= high)) >= _NEARLY_ALL)

    named = suggests(name, "a date")
    if not (distinct % 1).any():
        for year, month in ((distinct // 100, distinct % 100), (distinct // 10_000, distinct // 100 % 100)):
            if within(year, _FIRST_YEAR, _LAST_YEAR) and within(month, 1, 12) and (named or len(distinct) >= 12):
                return True
        # The year in which a house or a car was built says something of the loan.
        if within(values, _FIRST_YEAR, _LAST_YEAR) and suggests(name, "vintage"):
            return True
    are_days = within(values, -30_000, 60_000) and bool(np.quantile(np.abs(values), 0.9) > 3_653)
    return named and (are_days or within(values, 3e8, 3e12))
