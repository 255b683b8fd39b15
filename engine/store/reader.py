"""Reading a run folder, finished or live."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import polars as pl
from numpy.typing import NDArray

from connectors.errors import InputError
from connectors.events import stacked
from engine.core.dates import NEVER, Horizon, Ordinals, dates, ordinals
from engine.core.outcomes import Outcomes
from engine.loop.book.ledger import OUTCOMES as OUTCOME_NAMES
from engine.models.version import Version
from engine.store.behaviour import scan_scores
from engine.store.folder import DECISIONS, REJECTED, damage_named, read_manifest, read_version
from engine.store.parts import FEATURE, LOANS, OUTCOMES, SCORES, TABLES, Parts, without_features
from engine.store.stored_settings import stored_rules
from engine.store.summary import SCHEMA, vintage_table

_SCORE_SCHEMA = {"loan_id": pl.String, "originated": pl.Date, "pd": pl.Float64, "score": pl.Float64, "model": pl.String}
_DECISION_SCHEMA = dict.fromkeys(("date", "type", "model", "detector", "signal", "reason", "evidence"), pl.String)
_REJECTED_SCHEMA = {"source": pl.String, "position": pl.Int64, "reason": pl.String, "record": pl.String}
_DECIDING = ("defaulted", "closed", "set_aside", "censored")


@dataclass(frozen=True)
class LoanBatch:
    """One file of the ledger. `events` holds the ordinals of the outcomes that were read."""

    first_row: int
    loans: pl.DataFrame
    features: pl.DataFrame
    events: dict[str, NDArray[Any]]
    outcomes: Outcomes

    def rows_among(self, rows: NDArray[np.integer]) -> NDArray[np.integer]:
        """Of these rising rows of the ledger, the places of those that are in this file."""
        return _within(rows, self.first_row, self.loans.height)

    def with_outcomes(self) -> pl.DataFrame:
        """The loans, with the date of each outcome, `realised_lgd`, and `bad`: null unless decided."""
        never = np.full(self.loans.height, NEVER, dtype=np.int32)
        days = {name: self.events.get(name, never) for name in OUTCOME_NAMES}
        days["set_aside"] = np.minimum(days["set_aside"], days.pop("censored"))
        return self.loans.hstack(
            [
                *(dates(own).alias(name) for name, own in days.items()),
                pl.Series("realised_lgd", self.events["lgd"], nan_to_null=True),
                pl.Series("bad", self.outcomes.bad).set(pl.Series(~self.outcomes.decided), None),
            ]
        )


class RunReader:
    """The folder as it stood at its last checkpoint."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.manifest = folder, read_manifest(folder)
        with damage_named(folder / "run.json"):
            self.settings: dict[str, Any] = self.manifest["settings"]
            self.horizon = int(self.settings["horizon"])
            self.rule = Horizon(self.horizon, stored_rules(self.settings) > 1)
            self.start: date | None = self.manifest["start"] and date.fromisoformat(self.manifest["start"])
            #: Every event up to this day has been taken in; None before the first tick.
            self.as_of: date | None = self.manifest["as_of"] and date.fromisoformat(self.manifest["as_of"])
            self.parts = {stem: Parts(folder, stem, self.manifest["parts"][stem]) for stem in TABLES}

    def version(self, name: str | None = None) -> Version:
        """A model with its card; by default the champion."""
        if not (name := name or self.manifest["champion"]):
            raise InputError(f"The run in {self.folder} has no model yet. {DECISIONS} says why.")
        return read_version(self.folder, name)

    def _lines(self, name: str) -> Iterator[dict[str, Any]]:
        try:
            with (self.folder / name).open("rb") as file, damage_named(self.folder / name):
                # A line without its end is being written this moment.
                yield from (orjson.loads(line) for line in file if line.endswith(b"\n"))
        except OSError as error:
            raise InputError(f"Cannot read {self.folder / name}: {error.strerror}. Restore it from a copy.") from error

    @cached_property
    def decisions(self) -> list[dict[str, Any]]:
        return list(self._lines(DECISIONS))

    def rejected(self) -> Iterator[dict[str, Any]]:
        return self._lines(REJECTED)

    def scores(self) -> pl.DataFrame:
        return stacked(list(self.parts[SCORES].frames()) or [pl.DataFrame(schema=_SCORE_SCHEMA)])

    def _outcomes(self, names: Sequence[str]) -> dict[str, NDArray[Any]]:
        """For each row of the ledger, the ordinal of each of these outcomes; with "resolved", the loss as "lgd".

        An outcome that no loan has had is left out.
        """
        size = sum(self.parts[LOANS].sizes)
        known: dict[str, NDArray[Any]] = {}
        if "resolved" in names:
            known["lgd"] = np.full(size, np.nan)
        for posted in self.parts[OUTCOMES].frames():
            for name in names:
                # Older files know fewer outcomes.
                if name not in posted["outcome"].dtype.categories:  # type: ignore[attr-defined]
                    continue
                if not (own := posted[(posted["outcome"] == name).arg_true()]).height:
                    continue
                if name not in known:
                    known[name] = np.full(size, NEVER, dtype=np.int32)
                rows = own["row"].to_numpy()
                np.minimum.at(known[name], rows, ordinals(own["date"]))
                if name == "resolved":
                    # Backwards, so that of a loan's losses the earliest is written last.
                    own = own.filter(np.isnan(known["lgd"][rows])).sort("date", maintain_order=True).reverse()
                    known["lgd"][own["row"].to_numpy()] = own["lgd"].to_numpy()
        return known

    def loan_batches(
        self, columns: Sequence[str], features: Iterable[str] = (), outcomes: Sequence[str] = ()
    ) -> Iterator[LoanBatch]:
        """Every loan, scored or not, a file at a time, with those of these columns and features that the file has."""
        known = self._outcomes(list(dict.fromkeys([*_DECIDING, *outcomes])))
        mature_before, first = self.rule.first_immature(self.as_of) if self.as_of else -NEVER, 0
        for stored in self.parts[LOANS].frames([*columns, "entered", *(FEATURE + name for name in features)]):
            own = {name: values[first : first + stored.height] for name, values in known.items()}
            became = Outcomes(own | _beginnings(stored), self.rule, mature_before)
            yield LoanBatch(first, *without_features(stored), own, became)
            first += stored.height

    def features(self, rows: NDArray[np.integer]) -> pl.DataFrame:
        """The features of these rising rows of the ledger, in the order of their names."""
        names, first, taken = self.manifest["features"], 0, []
        for stored in self.parts[LOANS].frames(["originated", *(FEATURE + name for name in names)]):
            taken.append(without_features(stored[_within(rows, first, stored.height)])[1])
            first += stored.height
        features = stacked(taken)
        return features[sorted(features.columns)] if features.width else features

    def loans(self) -> pl.DataFrame:
        columns = [*_SCORE_SCHEMA, "pd_ttc", "weight", "lgd", "expected_loss", "lgd_model"]
        columns += ["accepted", "cut_off", "grade"]
        frames = [batch.with_outcomes() for batch in self.loan_batches(columns, outcomes=OUTCOME_NAMES)]
        return stacked(frames or [pl.DataFrame(schema=_SCORE_SCHEMA)])

    def vintages(self) -> pl.DataFrame:
        if self.manifest.get("vintages") is not None or not self.as_of or not self.parts[LOANS].sizes:
            return pl.DataFrame(self.manifest.get("vintages") or [], schema=SCHEMA)
        return vintage_table(self.book(), self.rule, self.start, self.as_of, self.decisions)

    def book(self) -> dict[str, NDArray[Any]]:
        """Every loan's dates, weight and PD."""
        loans = stacked(list(self.parts[LOANS].frames(["originated", "entered", "weight", "pd"])))
        numbers = {name: loans[name].to_numpy() for name in ("weight", "pd")}
        return self._outcomes(_DECIDING) | _beginnings(loans) | numbers

    def has_partial(self) -> bool:
        """Whether any loan was censored or came late."""
        late = ("entered" in part for part in self.parts[LOANS].frames(["originated", "entered"]))
        return bool(self._outcomes(["censored"])) or any(late)


class Run:
    """A run's results. `engine.run` and `engine.open_run` return one; each table is a polars frame."""

    def __init__(self, reader: RunReader, keep_alive: Any = None) -> None:
        self._reader, self._keep_alive = reader, keep_alive

    @property
    def folder(self) -> Path:
        return self._reader.folder

    @property
    def settings(self) -> dict[str, Any]:
        return self._reader.settings

    @property
    def totals(self) -> dict[str, Any]:
        """Events read, used, duplicated and rejected; loans scored; alarms; rebuilds; unseen levels by feature."""
        return self._reader.manifest["totals"]

    @property
    def champion(self) -> str | None:
        """The name of the model in force."""
        return self._reader.manifest["champion"]

    @property
    def challengers(self) -> list[str]:
        """The names of the models that wait for approval."""
        return self._reader.manifest["challengers"]

    @cached_property
    def vintages(self) -> pl.DataFrame:
        """The closing table: a row for each vintage year."""
        return self._reader.vintages()

    @cached_property
    def scores(self) -> pl.DataFrame:
        """A row for each loan from the start month on, by date and id."""
        return self._reader.scores().sort("originated", "loan_id")

    @cached_property
    def behaviour(self) -> pl.DataFrame:
        """Under `behavioural`, a score for each row of an open loan, by date and id."""
        with damage_named(self.folder / "behaviour"):
            return scan_scores(self.folder, self._reader.manifest).sort("date", "loan_id").collect()

    @cached_property
    def loans(self) -> pl.DataFrame:
        """Every loan, with its score, weight and outcomes. `bad` is null until it is mature."""
        return self._reader.loans().sort("originated", "loan_id")

    @cached_property
    def decisions(self) -> pl.DataFrame:
        """Each alarm and each change of model. `evidence` holds the rest of the record, as JSON text."""
        rows = [
            each
            | {
                "evidence": _text(
                    {key: value for key, value in each.items() if key not in _DECISION_SCHEMA}
                    | each.get("evidence", {})
                )
            }
            for each in self._reader.decisions
        ]
        return pl.DataFrame(rows, schema=_DECISION_SCHEMA).with_columns(pl.col("date").str.to_date("%Y-%m-%d"))

    @cached_property
    def rejected(self) -> pl.DataFrame:
        """Each refused row or message. `record` holds it whole, as JSON text."""
        return pl.DataFrame(
            [each | {"record": _text(each["record"])} for each in self._reader.rejected()], schema=_REJECTED_SCHEMA
        )

    def __repr__(self) -> str:
        return f"Run({str(self.folder)!r})"


def open_run(folder: str | Path) -> Run:
    """The results in a run folder. That of a live run gives them as of its last checkpoint."""
    return Run(RunReader(Path(folder)))


def _beginnings(loans: pl.DataFrame) -> dict[str, Ordinals]:
    days = {"originated": loans["originated"]}
    if "entered" in loans:
        days["entered"] = loans["entered"].fill_null(loans["originated"])
    return {name: ordinals(own) for name, own in days.items()}


def _within(rows: NDArray[np.integer], first: int, count: int) -> NDArray[np.integer]:
    start, stop = np.searchsorted(rows, (first, first + count))
    return rows[start:stop] - first


def _text(value: Any) -> str:
    return orjson.dumps(value).decode()
