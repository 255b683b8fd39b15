"""The closing table: how the stored scores did, by vintage year."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, Protocol

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.ledger.stamps import MONTH, first_immature, stamp
from engine.validation.metrics import gini_of, losses, weights_by_pd

SCHEMA = pl.Schema(
    {"year": pl.Int64, "loans": pl.Int64, "mature": pl.Boolean, "measured": pl.Int64, "defaults": pl.Int64}
    | dict.fromkeys(("actual", "predicted", "gini", "log_loss"), pl.Float64)
    | {"rebuilds": pl.Int64, "alarms": pl.Int64, "note": pl.String}
)


class Book(Protocol):
    """The ledger's columns: originated, weight, pd, defaulted and set_aside."""

    def __getitem__(self, name: str, /) -> NDArray[Any]: ...


def vintage_table(
    book: Book, horizon: int, start: date | None, as_of: date, decisions: Sequence[Mapping[str, Any]]
) -> pl.DataFrame:
    """A row a year. Rates and metrics are weighted, and cover its scored loans that are mature."""
    originated = book["originated"]
    if start is None or not len(originated) or originated.max() < stamp(start):
        return pl.DataFrame(schema=SCHEMA)
    mature_before = first_immature(as_of, horizon)
    counts = Counter((int(each["date"][:4]), each["type"]) for each in decisions)
    rows = []
    for year in range(start.year, 1970 + int(originated.max()) // (12 * MONTH) + 1):
        first, end = max(stamp(start), stamp(date(year, 1, 1))), stamp(date(year + 1, 1, 1))
        own = np.flatnonzero((originated >= first) & (originated < end))
        figures = _year(book, own, horizon * MONTH, mature_before)
        rows.append({"year": year, **figures, "rebuilds": counts[year, "rebuild"], "alarms": counts[year, "alarm"]})
    return pl.DataFrame(rows, schema=SCHEMA).fill_nan(None)


def _year(book: Book, rows: NDArray[np.intp], span: int, mature_before: int) -> dict[str, Any]:
    originated, weight, pd = (book[name].take(rows) for name in ("originated", "weight", "pd"))
    bad = book["defaulted"].take(rows) - originated <= span
    mature, scored = originated < mature_before, ~np.isnan(pd) & (weight > 0)
    measured = mature & scored & (bad | (book["set_aside"].take(rows) - originated > span))
    figures = {
        "loans": len(rows),
        "mature": bool(mature.all()),
        "measured": int(measured.sum()),
        "defaults": int((bad & measured).sum()),
    }
    if not measured.any():
        predicted = np.average(pd[scored], weights=weight[scored]) if scored.any() else None
        note = (
            "no loans" if not len(rows) else "no model was in force" if predicted is None else "no outcome is known yet"
        )
        return figures | {"predicted": predicted, "note": note}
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
