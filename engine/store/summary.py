"""The closing table: how the stored scores did, by vintage year."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date, timedelta
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from engine.core.dates import MONTH, Horizon, ordinal
from engine.core.outcomes import Book, Outcomes
from engine.core.protocols import Floats, Indices
from engine.stats.incidence import counted_shares, counts_by_age
from engine.stats.metrics import gini_of, losses, weights_by_pd

SCHEMA = pl.Schema(
    {"year": pl.Int64, "loans": pl.Int64, "mature": pl.Boolean, "measured": pl.Int64, "defaults": pl.Int64}
    | dict.fromkeys(("actual", "predicted", "gini", "log_loss"), pl.Float64)
    | {"rebuilds": pl.Int64, "alarms": pl.Int64, "note": pl.String}
)
_BLOCK = 4096


def vintage_table(
    book: Book, horizon: Horizon, start: date | None, as_of: date, decisions: Sequence[Mapping[str, Any]]
) -> pl.DataFrame:
    """A row a year. Rates and metrics are weighted, and cover its scored loans that are mature."""
    years = [{"year": year.year, **_figures(year)} for year in vintage_years(book, horizon, start, as_of)]
    counts = Counter((int(each["date"][:4]), each["type"]) for each in decisions)
    rows = [
        {**own, "rebuilds": counts[own["year"], "rebuild"], "alarms": counts[own["year"], "alarm"]} for own in years
    ]
    return pl.DataFrame(rows, schema=SCHEMA).fill_nan(None)


class Year(NamedTuple):
    """A year's rows in the book. `shares` says what each loan counts for in a metric: 0 unless it was scored."""

    year: int
    rows: Indices
    outcomes: Outcomes
    pd: Floats
    weight: Floats
    shares: Floats


def whole_book(book: Book, horizon: Horizon, as_of: date) -> Callable[[], Floats]:
    """The `counts_by_age` of all loans, worked out if they are asked for."""
    return cache(lambda: counts_by_age(Outcomes(book, horizon), book["weight"], ordinal(as_of + timedelta(1))))


def vintage_years(book: Book, horizon: Horizon, start: date | None, as_of: date) -> Iterator[Year]:
    originated = book["originated"]
    if start is None or not len(originated) or originated.max() < ordinal(start):
        return
    # Loans arrive nearly in order, so each year is looked for only in the blocks that hold any of it.
    blocks = np.arange(0, len(originated), _BLOCK)
    earliest, latest = np.minimum.reduceat(originated, blocks), np.maximum.reduceat(originated, blocks)
    wider = whole_book(book, horizon, as_of)
    for year in range(start.year, 1970 + int(latest.max()) // (12 * MONTH) + 1):
        first, end = max(ordinal(start), ordinal(date(year, 1, 1))), ordinal(date(year + 1, 1, 1))
        holding = blocks[(latest >= first) & (earliest < end)]
        span = slice(holding[0], holding[-1] + _BLOCK) if len(holding) else slice(0)
        own = (originated[span] >= first) & (originated[span] < end)
        rows = np.flatnonzero(own) + (span.start or 0)
        outcomes = Outcomes(book, horizon, horizon.first_immature(as_of), rows)
        pd, weight = book["pd"].take(rows), book["weight"].take(rows)
        scored = ~np.isnan(pd)
        yield Year(year, rows, outcomes, pd, weight, counted_shares(outcomes, weight * scored, pd, wider) * scored)


def _figures(year: Year) -> dict[str, Any]:
    outcomes, pd, weight = year.outcomes, year.pd, year.weight
    bad, scored = outcomes.bad, ~np.isnan(pd) & (weight > 0)
    measured = scored & outcomes.counted
    figures = {
        "loans": len(bad),
        "mature": bool(outcomes.mature.all()),
        "measured": int(measured.sum()),
        "defaults": int((bad & measured).sum()),
    }
    if not year.shares[measured].any():
        predicted = np.average(pd[scored], weights=weight[scored]) if scored.any() else None
        note = (
            "no loans" if not len(bad) else "no model was in force" if predicted is None else "no outcome is known yet"
        )
        return figures | {"predicted": predicted, "note": note}
    weight = weight * year.shares
    if not measured.all():
        bad, pd, weight = bad[measured], pd[measured], weight[measured]
    goods, bads = weights_by_pd(bad, pd, weight)
    total = weight.sum()
    return figures | {
        "actual": bads.sum() / total,
        "predicted": weight @ pd / total,
        "gini": gini_of(goods, bads),
        "log_loss": weight @ losses(bad, pd) / total,
        "note": None
        if bads.any() and goods.any()
        else f"Gini is undefined: no {'goods' if bads.any() else 'defaults'}",
    }
