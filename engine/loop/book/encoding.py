"""Events as the arrays that the ledger reads.

Each value follows from its own row alone, so a replay can encode several months at once, ahead of the loop and on
another core, without any of them telling of another.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import polars as pl
from numpy.typing import NDArray

from connectors.events import Events, Rejection, origination_dates
from engine.core.dates import ordinal, ordinals
from engine.loop.book.features import narrow_arrays
from engine.loop.book.index import digests
from engine.loop.book.sampling_hash import sampling_hashes
from engine.stats.bins import Arrays


@dataclass(frozen=True)
class Encoded(Events):
    """The same events, with arrays beside each frame, row for row."""

    loan_arrays: Arrays = field(default_factory=dict)
    feature_arrays: Arrays = field(default_factory=dict)
    outcome_arrays: Arrays = field(default_factory=dict)

    def all_before(self, day: date) -> bool:
        dated = self.loan_arrays["entered"], self.outcome_arrays["when"]
        return all(each.max() < ordinal(day) for each in dated if len(each))

    def part(self, loans: slice, outcomes: slice, rejected: Sequence[Rejection] = ()) -> Encoded:
        own = super().part(loans, outcomes, rejected)
        arrays = rows_of(self.loan_arrays, loans), rows_of(self.feature_arrays, loans)
        return Encoded(own.loans, own.features, own.outcomes, rejected, *arrays, rows_of(self.outcome_arrays, outcomes))


def encode_loans(loans: pl.DataFrame, seed: int) -> Arrays:
    ids, weight = loans["loan_id"], loans["weight"].to_numpy()
    entered = ordinals(loans["date"])
    return {
        "digest": digests(ids),
        "sampling_hash": sampling_hashes(ids, seed),
        "originated": ordinals(origination_dates(loans)) if "originated" in loans else entered,
        "entered": entered,
        "weight": weight,
    }


def stored_loans(stored: pl.DataFrame) -> pl.DataFrame:
    """The ledger's stored rows, with their dates as events have them."""
    if "entered" not in stored:
        return stored.rename({"originated": "date"})
    return stored.with_columns(date=pl.coalesce("entered", "originated"))


def encode_outcomes(outcomes: pl.DataFrame) -> Arrays:
    return {
        "digest": digests(outcomes["loan_id"]),
        "when": ordinals(outcomes["date"]),
        "kind": outcomes["type"].to_physical().to_numpy(),
        "value": outcomes["value"].to_numpy(),
    }


def rows_of(arrays: Mapping[str, NDArray[Any]], rows: NDArray[Any] | slice) -> Arrays:
    return {name: values[rows] for name, values in arrays.items()}


def encode(events: Events, seed: int) -> Encoded:
    features = narrow_arrays(events.features) if events.features.width else {}
    arrays = encode_loans(events.loans, seed), features, encode_outcomes(events.outcomes)
    return Encoded(events.loans, events.features, events.outcomes, events.rejected, *arrays)
