"""Deciding which new loans may enter the ledger, and preparing their features."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.events import Rejection
from connectors.tables import as_categories, match_columns
from connectors.tables.numbers import finite
from engine.journal import Journal
from engine.ledger.book import Ledger
from engine.ledger.index import ABSENT
from engine.ledger.stamps import dates
from engine.preparation import Preparation
from engine.scorecard.bins import CATEGORICAL
from engine.settings.run import LoopSettings

_REUSED = "Another loan has this id, with a different date, weight or features. Give each loan its own id."


@dataclass(frozen=True)
class Arrivals:
    loans: pl.DataFrame
    features: pl.DataFrame

    def __getitem__(self, rows: pl.Series | NDArray[np.integer]) -> Arrivals:
        return Arrivals(self.loans[rows], self.features[rows])

    def rejections(self, reasons: list[str]) -> list[Rejection]:
        features = self.features.to_dicts() or [{}] * len(reasons)
        return [
            Rejection(loan.pop("source"), loan.pop("position"), reason, {"type": "originated", **loan, "features": own})
            for loan, own, reason in zip(self.loans.to_dicts(), features, reasons, strict=True)
        ]


class Intake:
    def __init__(self, settings: LoopSettings, ledger: Ledger, journal: Journal) -> None:
        self._settings, self._ledger, self._journal = settings, ledger, journal
        self._preparation = Preparation.from_settings(settings)

    def admit(self, loans: pl.DataFrame, features: pl.DataFrame) -> Arrivals:
        """Enter the sound, new loans in the index, and return them with the features that hold a value."""
        given = Arrivals(loans, features if features.width else pl.DataFrame(height=loans.height))
        features, faults = self.prepare(given.features)
        arrivals = Arrivals(loans, features)
        if faults is not None and faults.count():
            refused = faults.is_not_null().arg_true()
            self._journal.reject(given[refused].rejections(faults.drop_nulls().to_list()))
            arrivals = arrivals[faults.is_null().arg_true()]
        if not self._ledger.index.enter(arrivals.loans["loan_id"]):
            arrivals = self._without_repeats(arrivals)
            self._ledger.index.enter(arrivals.loans["loan_id"])
        empty = [column.name for column in arrivals.features if not column.count()]
        return Arrivals(arrivals.loans, arrivals.features.drop(empty) if empty else arrivals.features)

    def prepare(self, features: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series | None]:
        """The features as models see them, and for each row why it is refused, if any row is."""
        features, faults = self._typed(self._chosen(features))
        if self._preparation:
            absent = set(self._preparation.inputs) - match_columns(features.columns, self._preparation.inputs).keys()
            features = features.with_columns(pl.lit(None, pl.Float64).alias(name) for name in absent)
            faults.append("The loan " + self._preparation.failures(features) + ". Correct it, or relax the rule.")
            features = self._preparation.derive(features)
        return features, pl.select(pl.coalesce(*map(pl.lit, faults))).to_series() if faults else None

    def _chosen(self, features: pl.DataFrame) -> pl.DataFrame:
        """A table's columns were chosen as it was read; a topic's are chosen here."""
        settings, names = self._settings, features.columns
        unwanted = set(match_columns(names, settings.ignore).values())
        if settings.features:
            unwanted |= set(names) - set(match_columns(names, settings.feature_names).values())
        return features.drop(unwanted) if unwanted else features

    def _typed(self, features: pl.DataFrame) -> tuple[pl.DataFrame, list[pl.Series]]:
        """Each feature keeps the kind, numeric or categorical, that its first value gave it."""
        kinds = self._ledger.features.kinds
        declared = match_columns(features.columns, self._settings.categorical).values()
        retyped, faults = [], []
        for name, dtype in zip(features.columns, features.dtypes, strict=True):
            if name in declared or kinds.get(name, not dtype.is_numeric()):
                if dtype != CATEGORICAL:
                    retyped.append(as_categories(features[name]))
            elif not dtype.is_numeric():
                text = features[name].cast(pl.String)
                retyped.append(finite(text.cast(pl.Float64, strict=False)))
                fault = f"The feature '{name}' is numeric, but holds '" + text + "'. Give a number, or leave it empty."
                faults.append(fault.set(retyped[-1].is_not_null(), None))
        return features.with_columns(retyped) if retyped else features, faults

    def _without_repeats(self, arrivals: Arrivals) -> Arrivals:
        known = self._ledger.index.find(arrivals.loans["loan_id"])
        # Of loans that share an id, the first by date and contents stays, whatever the order of the rows.
        own = self._contents(arrivals.loans["date"], arrivals.loans["weight"], arrivals.features, arrivals.features)
        ranked = (
            own.with_columns(id=arrivals.loans["loan_id"]).with_row_index("at").sort(own.columns, maintain_order=True)
        )
        first = ranked.select("at", first=pl.col("at").first().over("id")).sort("at")["first"].to_numpy()
        fresh = (known == ABSENT) & (first == np.arange(len(first)))
        same = _equal_rows(own, own[first])
        if len(again := np.flatnonzero(known != ABSENT)):
            same[again] = _equal_rows(own[again], self._stored(known[again], arrivals.features))
        self._journal.totals.duplicates += int((same & ~fresh).sum())
        self._journal.reject(arrivals[np.flatnonzero(~same)].rejections([_REUSED] * int((~same).sum())))
        return arrivals[np.flatnonzero(fresh)]

    def _stored(self, rows: NDArray[np.integer], like: pl.DataFrame) -> pl.DataFrame:
        ledger = self._ledger
        features = ledger.features.take(rows)
        return self._contents(dates(ledger["originated"][rows]), pl.Series(ledger["weight"][rows]), features, like)

    def _contents(self, day: pl.Series, weight: pl.Series, features: pl.DataFrame, like: pl.DataFrame) -> pl.DataFrame:
        """Loans in a form that can be sorted and compared, whichever types their batch happened to have."""
        columns = [day, weight]
        for name in sorted({*self._ledger.features.kinds, *like.columns}):
            column = features.get_column(name, default=pl.Series([None] * len(day), dtype=pl.String))
            columns.append((column.cast(pl.Float64) if column.dtype.is_numeric() else column).cast(pl.String))
        return pl.DataFrame([column.alias(str(number)) for number, column in enumerate(columns)])


def _equal_rows(left: pl.DataFrame, right: pl.DataFrame) -> NDArray[np.bool_]:
    return np.logical_and.reduce([a.eq_missing(b).to_numpy() for a, b in zip(left, right, strict=True)])
