"""What the loop has done since it was last stored."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.events import Rejection
from engine.core.protocols import Floats, Model
from engine.models.version import Version
from engine.stats.bins import Arrays


@dataclass
class Totals:
    """Events read = used + duplicates + rejected. Events that wait for their tick, or their loan, are not yet read."""

    received: int = 0
    used: int = 0
    duplicates: int = 0
    rejected: int = 0
    loans: int = 0
    scored: int = 0
    unscored: int = 0
    late: int = 0
    alarms: int = 0
    rebuilds: int = 0
    unseen_levels: dict[str, int] = field(default_factory=dict)

    def count_unseen(self, unseen: dict[str, int]) -> None:
        for name, loans in unseen.items():
            self.unseen_levels[name] = self.unseen_levels.get(name, 0) + loans


@dataclass(frozen=True)
class ScoredLoans:
    """A batch of new loans, and what the models in force gave them. Frames are made later, of many batches at once."""

    loans: pl.DataFrame
    features: pl.DataFrame
    champion: Version | None
    #: NaN where there is no champion.
    pd: Floats
    score: Floats
    #: The loss model's columns, if the run has a loss learner.
    losses: pl.DataFrame | None
    #: Which loans came after their tick had closed, and which are of the run's start or later and so have a score row.
    late: NDArray[np.bool_]
    reported: NDArray[np.bool_]


@dataclass
class Entries:
    loans: list[ScoredLoans] = field(default_factory=list)
    outcomes: list[Arrays] = field(default_factory=list)
    models: list[Version] = field(default_factory=list)
    cross_fitted: dict[str, Model] = field(default_factory=dict)
    decisions: list[dict[str, Any]] = field(default_factory=list)
    rejected: list[Rejection] = field(default_factory=list)


class Journal:
    def __init__(self) -> None:
        self.totals = Totals()
        self.entries = Entries()
        #: The first rejections, for saying why a run stops.
        self.examples: list[Rejection] = []

    def record(self, day: date, kind: str, reason: str, **details: Any) -> None:
        self.entries.decisions.append({"date": day.isoformat(), "type": kind, "reason": reason, **details})

    def enter(self, batch: ScoredLoans) -> None:
        totals, reported = self.totals, int(np.count_nonzero(batch.reported))
        totals.used += len(batch.pd)
        totals.loans += len(batch.pd)
        totals.late += int(np.count_nonzero(batch.late))
        if batch.champion:
            totals.scored += reported
        else:
            totals.unscored += reported
        self.entries.loans.append(batch)

    def reject(self, rejections: list[Rejection]) -> None:
        self.totals.rejected += len(rejections)
        self.entries.rejected += rejections
        self.examples += rejections[: 1000 - len(self.examples)]

    def drain(self) -> Entries:
        entries, self.entries = self.entries, Entries()
        return entries


def rounded(value: float) -> float:
    """A figure for the record. Six digits are plenty, and hide the last bits, which follow the order of sums."""
    return float(f"{value:.6g}")
