"""Deciding which new loans may enter the ledger, and preparing their features."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.events import Rejection
from connectors.tables import as_categories, match_columns
from connectors.tables.categories import as_text
from connectors.tables.flags import ANSWERS
from connectors.tables.numbers import answers_as_numbers, as_written_column, numbers_in
from connectors.tables.words import rows_as_given, words_in
from engine.core.dates import dates
from engine.core.settings.run import LoopSettings
from engine.loop.book.encoding import Encoded, rows_of
from engine.loop.book.features import narrow_arrays
from engine.loop.book.index import ABSENT
from engine.loop.book.ledger import Ledger
from engine.loop.book.protected import protected_in, refuse_protected_inputs, with_protected
from engine.loop.journal import Journal
from engine.models.preparation import Preparation
from engine.stats.bins import Arrays, holds_levels

_REUSED = "Another loan has this id, with a different date, weight or features. Give each loan its own id."


@dataclass(frozen=True)
class Arrivals:
    """New loans and their features, each as a frame and as the ledger's arrays."""

    loans: pl.DataFrame
    features: pl.DataFrame
    loan_arrays: Arrays
    feature_arrays: Arrays

    def __getitem__(self, rows: NDArray[np.integer]) -> Arrivals:
        arrays = rows_of(self.loan_arrays, rows), rows_of(self.feature_arrays, rows)
        return Arrivals(self.loans[rows], self.features[rows], *arrays)

    def without(self, features: list[str]) -> Arrivals:
        arrays = {name: values for name, values in self.feature_arrays.items() if name not in features}
        return replace(self, features=self.features.drop(features), feature_arrays=arrays)


def _rejections(loans: pl.DataFrame, features: pl.DataFrame, reasons: list[str]) -> list[Rejection]:
    return [
        Rejection(loan.pop("source"), loan.pop("position"), reason, {"type": "originated", **loan, "features": own})
        for loan, own, reason in zip(
            loans.to_dicts(), rows_as_given(features) or [{}] * len(reasons), reasons, strict=True
        )
    ]


class Intake:
    def __init__(self, settings: LoopSettings, ledger: Ledger, journal: Journal) -> None:
        self._settings, self._ledger, self._journal = settings, ledger, journal
        self._preparation = Preparation.from_settings(settings)
        self._protected: tuple[str, ...] = getattr(settings, "protected", ())
        refuse_protected_inputs(self._preparation, self._protected)

    def admit(self, events: Encoded) -> Arrivals:
        """Enter the sound, new loans in the index, and return them, less any feature that has never held a value."""
        loans, arrays = events.loans, events.feature_arrays
        given = events.features if events.features.width else pl.DataFrame(height=loans.height)
        features, faults = self._prepared(given, arrays)
        arrivals = Arrivals(
            with_protected(loans, given, self._protected),
            features,
            events.loan_arrays,
            arrays if features is given else narrow_arrays(features),
        )
        if faults is not None and faults.count():
            refused = faults.is_not_null().arg_true()
            self._journal.reject(_rejections(loans[refused], given[refused], faults.drop_nulls().to_list()))
            arrivals = arrivals[faults.is_null().arg_true().to_numpy()]
        if not self._ledger.index.enter(arrivals.loan_arrays["digest"]):
            arrivals = self._without_repeats(arrivals)
            self._ledger.index.enter(arrivals.loan_arrays["digest"])
        new = arrivals.feature_arrays.keys() - self._ledger.features.kinds.keys()
        empty = [name for name in new if not arrivals.features[name].count()]
        return arrivals.without(empty) if empty else arrivals

    def _prepared(self, features: pl.DataFrame, arrays: Arrays) -> tuple[pl.DataFrame, pl.Series | None]:
        """The features as models see them, and for each row why it is refused, if any row is."""
        features, faults = self._typed(self._chosen(features), arrays)
        if self._preparation:
            read = match_columns(features.columns, self._preparation.inputs).values()
            features = features.with_columns(as_written_column(features[name]) for name in set(read))
            absent = set(self._preparation.inputs) - match_columns(features.columns, self._preparation.inputs).keys()
            features = features.with_columns(pl.lit(None, pl.Float64).alias(name) for name in absent)
            faults.append("The loan " + self._preparation.failures(features) + ". Correct it, or relax the rule.")
            features = self._preparation.derive(features)
        return features, pl.select(pl.coalesce(*map(pl.lit, faults))).to_series() if faults else None

    def _chosen(self, features: pl.DataFrame) -> pl.DataFrame:
        """A table's columns were chosen as it was read; a topic's are chosen here."""
        settings, names = self._settings, features.columns
        unwanted = set(match_columns(names, settings.ignore).values()) | {*protected_in(features, self._protected)}
        if settings.features:
            unwanted |= set(names) - set(match_columns(names, settings.feature_names).values())
        return features.drop(unwanted) if unwanted else features

    def _typed(self, features: pl.DataFrame, arrays: Arrays) -> tuple[pl.DataFrame, list[pl.Series]]:
        """Each feature keeps the kind, numeric or categorical, that its first value gave it."""
        kinds = self._ledger.features.kinds
        declared = match_columns(features.columns, self._settings.categorical).values()
        retyped, faults = [], []
        for name in features.columns:
            numeric = name in arrays and not holds_levels(arrays[name])
            if name in declared or kinds.get(name, not numeric):
                if numeric or name not in arrays:
                    retyped.append(as_categories(features[name]))
            elif not numeric:
                numbers, fault = numbers_in(features[name])
                retyped.append(answers_as_numbers(numbers) if self._answers(name, numbers.to_numpy()) else numbers)
                faults.append(fault)
            elif self._answers(name, arrays[name]):
                retyped.append(answers_as_numbers(features[name]))
        return features.with_columns(retyped) if retyped else features, faults

    def _answers(self, name: str, values: NDArray[np.floating]) -> bool:
        """Whether these hold yes or no, and the feature has so far held no number but 0 and 1."""
        store = self._ledger.features
        if name not in store.kinds or ANSWERS.keys().isdisjoint(words_in(values)):
            return False
        return bool(np.isin(np.nan_to_num(store.values(name)), (0, 1)).all())

    def _without_repeats(self, arrivals: Arrivals) -> Arrivals:
        known = self._ledger.index.find(arrivals.loan_arrays["digest"])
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
        reused = arrivals[np.flatnonzero(~same)]
        self._journal.reject(_rejections(reused.loans, reused.features, [_REUSED] * reused.loans.height))
        return arrivals[np.flatnonzero(fresh)]

    def _stored(self, rows: NDArray[np.integer], like: pl.DataFrame) -> pl.DataFrame:
        ledger = self._ledger
        features = ledger.features.take(rows)
        return self._contents(dates(ledger["entered"][rows]), pl.Series(ledger["weight"][rows]), features, like)

    def _contents(self, day: pl.Series, weight: pl.Series, features: pl.DataFrame, like: pl.DataFrame) -> pl.DataFrame:
        """Loans in a form that can be sorted and compared, whichever types their batch happened to have."""
        columns = [day, weight]
        for name in sorted({*self._ledger.features.kinds, *like.columns}):
            column = features.get_column(name, default=pl.Series([None] * len(day), dtype=pl.String))
            columns.append(as_text(column.cast(pl.Float64) if column.dtype.is_numeric() else column))
        return pl.DataFrame([column.alias(str(number)) for number, column in enumerate(columns)])


def _equal_rows(left: pl.DataFrame, right: pl.DataFrame) -> NDArray[np.bool_]:
    return np.logical_and.reduce([a.eq_missing(b).to_numpy() for a, b in zip(left, right, strict=True)])
