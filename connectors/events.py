"""Loan events, in columns. One schema serves files and Kafka."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from connectors.files import to_json

OUTCOME_TYPES = ("status", "defaulted", "censored", "closed", "resolved", "indeterminate")
EVENT_TYPES = ("originated", *OUTCOME_TYPES)

_EVENT: dict[str, Any] = {"loan_id": pl.String, "date": pl.Date, "source": pl.Categorical(), "position": pl.Int64}
LOAN_SCHEMA = pl.Schema({**_EVENT, "weight": pl.Float64})
OUTCOME_SCHEMA = pl.Schema({**_EVENT, "type": pl.Enum(OUTCOME_TYPES), "value": pl.Float64})


@dataclass(frozen=True)
class Rejection:
    """A refused row or message, whole. `position` is its row in the file, or its offset in the partition."""

    source: str
    position: int
    reason: str
    record: Any


def rejection_lines(rejected: Iterable[Rejection]) -> bytes:
    """As JSON Lines, which is how every command stores them."""
    return b"".join(to_json(vars(rejection)) + b"\n" for rejection in rejected)


@dataclass(frozen=True)
class Events:
    """A batch of events, in any order.

    `loans` holds the originations, and `features` their features, row for row: a column is numeric or categorical,
    and a batch with no features has a frame of no columns. In `outcomes`, `value` is a status event's days past due,
    a resolved event's loss given default, or how many days before its `date` a censored loan was last seen.
    `source` and `position` say where each event was read.

    Every `date` is the day on which the event became known. Where loans came into view after they were made, `loans`
    has one more column, `originated`, which is null for the others.
    """

    loans: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=LOAN_SCHEMA))
    features: pl.DataFrame = field(default_factory=pl.DataFrame)
    outcomes: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=OUTCOME_SCHEMA))
    rejected: Sequence[Rejection] = ()

    def __len__(self) -> int:
        return self.loans.height + self.outcomes.height + len(self.rejected)

    def part(self, loans: slice, outcomes: slice, rejected: Sequence[Rejection] = ()) -> Events:
        """These rows of the loans and of the outcomes."""
        own = self.loans.slice(loans.start, loans.stop - loans.start)
        features = self.features.slice(loans.start, own.height) if own.height else pl.DataFrame()
        return Events(own, features, self.outcomes.slice(outcomes.start, outcomes.stop - outcomes.start), rejected)

    def filter(self, loans: pl.Series | pl.Expr, outcomes: pl.Series | pl.Expr | bool = True) -> Events:
        """The loans and the outcomes that these masks choose, and none of the rejected."""
        kept = self.loans.select(loans).to_series()
        features = self.features.filter(kept) if self.features.width else self.features
        return Events(self.loans.filter(kept), features, self.outcomes.filter(outcomes))


def origination_dates(loans: pl.DataFrame) -> pl.Series:
    """The days on which the `loans` of a batch were made."""
    return loans["originated"].fill_null(loans["date"]) if "originated" in loans else loans["date"].alias("originated")


def stacked(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Frames one below another. A column that a frame lacks is null there."""
    if len(frames) == 1:
        return frames[0]
    # Trying is much quicker than comparing the schemas.
    with suppress(pl.exceptions.PolarsError):
        if (whole := pl.concat(frames)).height == sum(frame.height for frame in frames):
            return whole
    # Stored frames may be older than some kinds of event, which are only ever added at the end.
    kinds = [(name, dtype) for frame in frames for name, dtype in frame.schema.items() if isinstance(dtype, pl.Enum)]
    newest = dict(sorted(kinds, key=lambda kind: len(kind[1].categories)))
    frames = [frame.cast({name: newest[name] for name in newest if name in frame}) for frame in frames]
    # polars passes over a frame of no columns, and would lose its rows.
    widest = max(frames, key=lambda frame: frame.width)
    return pl.concat([frame if frame.width else widest.clear(frame.height) for frame in frames], how="diagonal_relaxed")
