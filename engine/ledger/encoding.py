"""Events as the arrays that the ledger reads.

Each value follows from its own row alone, so a replay can encode several months at once, ahead of the loop and on
another core, without any of them telling of another.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import polars as pl
from numpy.typing import NDArray

from connectors.events import Events
from engine.ledger.features import narrow_arrays
from engine.ledger.index import digests
from engine.ledger.lots import lots
from engine.ledger.stamps import stamp, stamps
from engine.scorecard.bins import Arrays


@dataclass(frozen=True)
class Encoded(Events):
    """The same events, with arrays beside each frame, row for row."""

    loan_arrays: Arrays = field(default_factory=dict)
    feature_arrays: Arrays = field(default_factory=dict)
    outcome_arrays: Arrays = field(default_factory=dict)

    def all_before(self, day: date) -> bool:
        dated = self.loan_arrays["originated"], self.outcome_arrays["when"]
        return all(each.max() < stamp(day) for each in dated if len(each))


def encode_loans(loans: pl.DataFrame, seed: int) -> Arrays:
    ids, weight = loans["loan_id"], loans["weight"].to_numpy()
    return {"digest": digests(ids), "lot": lots(ids, seed), "originated": stamps(loans["date"]), "weight": weight}


def encode_outcomes(outcomes: pl.DataFrame) -> Arrays:
    return {
        "digest": digests(outcomes["loan_id"]),
        "when": stamps(outcomes["date"]),
        "kind": outcomes["type"].to_physical().to_numpy(),
        "value": outcomes["value"].to_numpy(),
    }


def rows_of(arrays: Mapping[str, NDArray[Any]], rows: NDArray[Any] | slice) -> Arrays:
    return {name: values[rows] for name, values in arrays.items()}


def encode(batches: Sequence[Events], seed: int) -> list[Encoded]:
    loans, outcomes = [each.loans for each in batches], [each.outcomes for each in batches]
    arrays = zip(
        _shared_out(encode_loans(pl.concat(loans), seed), loans),
        _feature_arrays([each.features for each in batches]),
        _shared_out(encode_outcomes(pl.concat(outcomes)), outcomes),
        strict=True,
    )
    return [
        Encoded(each.loans, each.features, each.outcomes, each.rejected, *own)
        for each, own in zip(batches, arrays, strict=True)
    ]


def _feature_arrays(frames: Sequence[pl.DataFrame]) -> list[Arrays]:
    given = [frame for frame in frames if frame.width]
    try:
        # Months nearly always have the same columns, and trying is much quicker than comparing them.
        arrays = _shared_out(narrow_arrays(pl.concat(given or [pl.DataFrame()])), given)
    except pl.exceptions.PolarsError:
        arrays = map(narrow_arrays, given)
    return [next(arrays) if frame.width else {} for frame in frames]


def _shared_out(arrays: Arrays, frames: Iterable[pl.DataFrame]) -> Iterator[Arrays]:
    first = 0
    for frame in frames:
        yield rows_of(arrays, slice(first, first + frame.height))
        first += frame.height
