"""One loan's loss, month by month."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from engine.commands.ecl.valuation import inputs_of
from engine.models.lifetime.curves import Curves
from engine.models.lifetime.periods import ecl_by_period


def months_of(row: pl.DataFrame, curves: Curves, scenarios: Sequence[str]) -> pl.DataFrame:
    """A loan in default has the one month 0, in which its loss is certain."""
    loan, tables = inputs_of(row), []
    months = np.arange(1, loan.life[0] + 1)
    chances = [curves.chances(loan, month) for month in months]
    exposure = loan.schedule.after(months - 1 - curves.default_lag)
    for number, (name, weight) in enumerate(zip(scenarios, curves.outlook.weights, strict=True)):
        if len(months):
            default = np.minimum([own[number, 0] for own, _ in chances], 1.0)
            repayment = np.minimum([own[0] for _, own in chances], 1 - default)
            table = ecl_by_period(default, exposure, loan.lgd[0], loan.rate[0] / 12, repayment)
        else:
            table = ecl_by_period(1.0, loan.exposure, loan.lgd).with_columns(period=pl.lit(0, pl.Int64))
        first = {"scenario": pl.lit(name), "weight": pl.lit(float(weight)), "month": pl.col("period")}
        table = table.with_columns(**first, age=pl.col("period") + int(loan.age[0])).drop("period")
        tables.append(table.select(*first, "age", pl.exclude(*first, "age")))
    return pl.concat(tables)
