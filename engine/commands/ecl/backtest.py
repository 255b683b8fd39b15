"""An earlier day's forecast, made again from what was known then, against the defaults and losses that came."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from engine.commands.ecl.book import Book
from engine.commands.ecl.valuation import Valuation
from engine.core.dates import MONTH, ordinal
from engine.core.protocols import Floats
from engine.models.lifetime.projection import project
from engine.stats.metrics import gini

# A larger book is tested on a sample of about this many loans.
_MOST_LOANS = 100_000
SCHEMA: dict[str, Any] = {"date": pl.Date, "months": pl.Int64, "whole_life": pl.Boolean, "loans": pl.Int64} | {
    **dict.fromkeys(("forecast_defaults", "actual_defaults", "defaults_ratio", "gini"), pl.Float64),
    **dict.fromkeys(("forecast_loss", "actual_loss", "loss_ratio", "open_workouts"), pl.Float64),
}


def backtest(then: Valuation, today: Book) -> list[dict[str, Any]]:
    """A row for the next 12 months, and one for all the months since, if there are more.

    Only loans that had never defaulted count. A loan that was sold leaves its place to those that stayed in sight.
    """
    book, position = then.book, then.position
    sound = ~book.happened("defaulted")[position.rows]
    share = min(1.0, _MOST_LOANS / max(sound.sum(), 1))
    chosen = np.flatnonzero(sound & (book.draw[position.rows] < share))
    if not len(chosen):
        return []
    loans, rows = then.loans(chosen)[0], position.rows[chosen]
    weight, curves = book.weight[rows] / share, then.fitted.curves

    def month_of(event: str) -> np.ndarray:
        """Counted from 1, for the month after the forecast."""
        day, days = ordinal(book.day), today.days[event][book.rows][rows]
        return -(-(days - (day if book.last_month < day // MONTH else day // MONTH * MONTH + MONTH - 1)) // MONTH)

    default, closed, censored = (month_of(name) for name in ("defaulted", "closed", "censored"))
    passed = today.last_month - book.last_month
    sold = (censored <= closed) & (default > passed) & (censored <= passed)
    left = np.minimum(np.where(default <= passed, default, np.minimum(closed, censored)), passed + 1)
    stands_for = 1 / _in_sight(left, sold, weight, passed).take(left - 1)

    lgd = today.loss[book.rows][rows]
    owed = loans.schedule.after(left - 1 - curves.default_lag) * (1 + loans.rate / 12) ** -left.astype(np.float64)
    tests: list[dict[str, Any]] = []
    for months in sorted({min(12, passed), passed}):
        forecast = project(loans.within(months), curves)
        pd, loss = forecast.pd_lifetime[0], forecast.ecl_lifetime[0]
        bad = default <= months
        actual, seen = weight * bad * stands_for, ~(sold & (censored < months))
        tests.append(
            {
                "date": book.day,
                "months": months,
                "whole_life": bool(months >= loans.life.max() or (left <= months).all()),
                "loans": int(sound.sum()),
                "forecast_defaults": float(weight @ pd),
                "actual_defaults": float(actual.sum()),
                "defaults_ratio": _ratio(weight @ pd, actual.sum()),
                "gini": gini(bad[seen], pd[seen], weight[seen]),
                "forecast_loss": round(float(weight @ loss), 2),
                "actual_loss": round(float(actual @ (owed * np.where(np.isnan(lgd), loans.lgd, lgd))), 2),
                "open_workouts": _ratio(actual @ np.isnan(lgd), actual.sum()),
            }
        )
        tests[-1]["loss_ratio"] = _ratio(tests[-1]["forecast_loss"], tests[-1]["actual_loss"])
    return tests


def _in_sight(left: np.ndarray, sold: np.ndarray, weight: Floats, months: int) -> Floats:
    """Kaplan and Meier's chance that a loan has not been sold after 0, 1, 2 and more months."""
    leaving, selling = (np.bincount(left, own, months + 2) for own in (weight, weight * sold))
    at_risk = leaving[::-1].cumsum()[::-1] - (leaving - selling)
    return np.maximum(np.cumprod(1 - selling / np.maximum(at_risk, 1e-300)), 1e-9)


def _ratio(above: float, below: float) -> float:
    return float(above / below) if below else np.nan
