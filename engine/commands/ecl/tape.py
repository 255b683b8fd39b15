"""What a run's tape had said of each loan by a day. The rows are streamed, so memory follows the loans."""

from __future__ import annotations

from dataclasses import dataclass, fields
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from engine.core.dates import MONTH, NEVER, Ordinals, month_start, ordinals
from engine.core.protocols import Floats
from engine.models.lifetime.arrears import UP_TO_DATE, Sightings, band_of
from engine.store.tapes import TapeHistory

# What follows arrears is learnt from this many months of rows, and from about this many rows that are up to date.
_MONTHS, _MOST_ROWS = 84, 1_000_000


@dataclass(frozen=True)
class Standing:
    """Each loan's latest row. Figures that are not known are NaN, and days that have not come are -`NEVER`."""

    #: The tape's own number for the loan, and one of its `STATES`.
    number: np.ndarray
    state: np.ndarray
    #: The ordinals of that row, of the latest in default or past the backstop, and of the latest that began a default.
    seen: Ordinals
    last_behind: Ordinals
    last_default: Ordinals
    days_past_due: Floats
    balance: Floats

    def __getitem__(self, rows: Any) -> Standing:
        return Standing(*(getattr(self, each.name)[rows] for each in fields(self)))


@dataclass(frozen=True)
class Tape:
    history: TapeHistory
    backstop: int

    def standing(self, ids: pl.Series, day: date) -> Standing:
        behind = (pl.col("arrears") >= self.backstop) | (pl.col("state") == "default")
        latest = (
            self.history.scan(day)
            .group_by("loan")
            .agg(
                pl.col("loan_id", "date", "arrears", "balance").last(),
                pl.col("state").to_physical().last(),
                behind=pl.when(behind).then("date").max(),
                began=pl.when("defaults").then("date").max(),
            )
        )
        found = ids.to_frame("loan_id").join(
            latest.collect(engine="streaming"), on="loan_id", how="left", maintain_order="left"
        )
        return Standing(
            *(found[name].fill_null(0).to_numpy() for name in ("loan", "state")),
            *(np.where(found[name].is_null(), -NEVER, ordinals(found[name])) for name in ("date", "behind", "began")),
            *(found[name].cast(pl.Float64).to_numpy() for name in ("arrears", "balance")),
        )

    def sightings(self, standing: Standing, vintage: Ordinals, draw: Floats, day: date) -> Sightings:
        """Every recent row in arrears, and all the recent rows of a sample of loans."""
        first = int(standing.seen.max()) // MONTH - _MONTHS
        rows = np.maximum(standing.seen // MONTH - np.maximum(vintage, first), 0).sum(dtype=np.int64)
        share = min(1.0, _MOST_ROWS / max(int(rows), 1))
        sampled = pl.col("loan").is_in(pl.Series(standing.number[draw < share]).implode())
        wanted = pl.col("date") >= month_start(first), pl.col("state") == "open", (pl.col("arrears") > 0) | sampled
        found = self.history.scan(day).filter(*wanted).select("loan", "date", "arrears").collect(engine="streaming")
        places = pl.DataFrame({"loan": standing.number}).with_row_index("place")
        found = found.join(places, on="loan").sort("date", "place")
        loan, band = found["place"].to_numpy().astype(np.intp), band_of(found["arrears"].cast(pl.Float64).to_numpy())
        age = ordinals(found["date"]) // MONTH - vintage.take(loan)
        return Sightings(loan, age, band, np.where(band <= UP_TO_DATE, 1 / share, 1.0))
