"""The arithmetic of expected credit loss, written out for one loan."""

from __future__ import annotations

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from connectors.errors import InputError


def ecl_by_period(
    default: ArrayLike, exposure: ArrayLike, lgd: ArrayLike, rate: float = 0.0, repayment: ArrayLike = 0.0
) -> pl.DataFrame:
    """One loan's expected credit loss, with a row for each month or year. The column `ecl` sums to the lifetime loss.

    All but `rate` are one number, or one for each period.

    default, repayment : the chance of each in a period, for a loan that is open at its start.
    exposure : what is owed at a default in that period.
    lgd : the share of it that is lost.
    rate : the interest for one period, as a share. Losses are discounted from the period's end.

    >>> years = ecl_by_period(0.02, [100_000, 80_000, 60_000, 40_000, 20_000], lgd=0.45, rate=0.05)
    >>> round(years["ecl"].sum(), 2)
    2353.98
    """
    given = {"default": default, "repayment": repayment, "exposure": exposure, "lgd": lgd}
    try:
        columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(each, dtype=np.float64)) for each in given.values()))
    except (TypeError, ValueError):
        columns = ()
    if not columns or columns[0].ndim != 1:
        raise InputError(f"{', '.join(given)} must each be one number, or a list with a number for each period.")
    own = dict(zip(given, columns, strict=True))
    for name, values in own.items():
        if not (np.isfinite(values) & (values >= 0)).all():
            raise InputError(f"{name} holds a value that is missing or negative.")
    if not -1 < rate < np.inf:
        raise InputError(f"rate cannot be {rate}. Give the interest for one period as a share, such as 0.05.")
    staying = 1 - own["default"] - own["repayment"]
    if (staying < -1e-12).any():
        raise InputError("The chances of default and repayment add up to more than 1. Give shares, such as 0.02.")
    period = np.arange(1, len(staying) + 1)
    still_open = np.cumprod(np.r_[1.0, np.maximum(staying, 0)])[:-1]
    pd, discount = still_open * own["default"], (1.0 + rate) ** -period
    return pl.DataFrame(
        {
            "period": period,
            "open": still_open,
            "default": own["default"],
            "repayment": own["repayment"],
            "pd": pd,
            "exposure": own["exposure"],
            "lgd": own["lgd"],
            "discount": discount,
            "ecl": pd * own["exposure"] * own["lgd"] * discount,
        }
    )
