"""Finding the row of a loan that a behavioural model scored, with its features.

The run keeps the features of the last period's rows and of a sample of the others. Any row's come from the tape.
"""

import logging
import re
import shlex
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from connectors.errors import InputError
from engine.commands.behaviour import open_rows
from engine.commands.reproduction import source_kind
from engine.commands.run_defaults import source_settings
from engine.core.settings.source import SourceSettings
from engine.loop.behaviour.rows import SCHEMA, prepared
from engine.loop.behaviour.sample import loan_ids
from engine.models.scoring.columns import pd_columns
from engine.store.behaviour import latest_rows, scan_scores
from engine.store.folder import damage_named
from engine.store.parts import LOANS, without_features
from engine.store.reader import RunReader
from engine.store.transaction import MANIFEST

log = logging.getLogger(__name__)

#: A score as it was given, and the features as its model saw them.
Row = tuple[dict[str, Any], pl.DataFrame]

_DATED_ID = re.compile(r"(.+)@(\d{4}-\d\d)(-\d\d)?", re.DOTALL)
_MONTH = pl.col("date").dt.strftime("%Y-%m")


class LoanRows:
    """`name` is a loan's id, for its newest row, or names a row by its month or date: L1@2005-03."""

    def __init__(self, model_run: RunReader, name: str) -> None:
        parent = model_run.folder.resolve().parent
        # A model's folder that was copied out of its run has only its sampled rows.
        self._model_run, self._run = model_run, RunReader(parent) if (parent / MANIFEST).is_file() else model_run
        self._loan, self._month = name, None
        self._scores = self._scores_of(name)
        if self._scores.is_empty() and (dated := _DATED_ID.fullmatch(name)):
            self._loan, self._month = dated[1], dated[2]
            self._scores = self._scores_of(self._loan)
        own = self._scores.filter(_MONTH.eq(self._month)) if self._month else self._scores
        #: The row of `Run.behaviour` that is asked for, if there is one.
        self._asked: dict[str, Any] | None = own.row(-1, named=True) if own.height else None

    def _scores_of(self, loan_id: str) -> pl.DataFrame:
        if "behaviour" not in self._run.manifest:
            return pl.DataFrame(schema=SCHEMA)
        with damage_named(self._run.folder):
            return scan_scores(self._run.folder, self._run.manifest).filter(loan_id=loan_id).sort("date").collect()

    def latest(self) -> Row | None:
        """The row, if it is in the tape's last period."""
        stored = latest_rows(self._run.folder)
        if not self._asked or stored.is_empty():
            return None
        rows, features = without_features(stored.filter(loan_id=self._loan, date=self._asked["date"]))
        return self._with_score(features) if rows.height else None

    def sampled(self) -> str:
        """The row's id in the model's own ledger. With no month named, that of the loan's newest sampled row."""
        parts = self._model_run.parts[LOANS]
        for number in reversed(range(len(parts.sizes))):
            ids = parts.read(number, ["loan_id"])["loan_id"]
            found = ids.filter(ids == f"{self._loan}@{self._month}" if self._month else loan_ids(ids) == self._loan)
            if len(found):
                if self._asked and found[-1] != self._row_id():
                    log.info("This is the loan's newest sampled row. For its last row: %s", self._command())
                return found[-1]
        self._refuse_unless_scored()
        raise InputError(
            f"The run does not keep the features of '{self._row_id()}', so give it the tape again: {self._command()}"
        )

    def date_in(self, month_end: date) -> date:
        """The date of the loan's row in a month. The model's ledger dates every row at its month's end."""
        days = self._scores["date"].filter(self._scores["date"].dt.month_end() == month_end)
        return days[0] if len(days) else month_end

    def from_tape(self, tape: str, config: str | None) -> Row:
        """The features are derived again, from the tape's first period up to the row's."""
        self._refuse_unless_scored()
        assert self._asked
        day: date = self._asked["date"]
        for period, rows in open_rows(tape, self._tape_settings(config)):
            if period.month > day:
                break
            if (found := rows.filter(loan_id=self._loan, date=day)).height:
                return self._with_score(pl.DataFrame(list(found.drop("loan_id", "date")) or None, height=1))
        raise InputError(
            f"--tape has no row of {day} in which '{self._loan}' is open. "
            f"Give the tape that the run read: {self._run.manifest['source']['name']}."
        )

    def _tape_settings(self, config: str | None) -> SourceSettings:
        stored = source_settings(self._run)
        if stored["period"]:
            return SourceSettings.load(**stored)
        if not config:
            raise InputError("The run read a topic, so it knows no tape's columns. Name them in a --config file.")
        return SourceSettings.load(config, **{name: stored[name] for name in ("days_past_due", "missed_periods")})

    def _with_score(self, features: pl.DataFrame) -> Row:
        assert self._asked
        loan = {"originated" if name == "date" else name: value for name, value in self._asked.items()}
        if loan["model"] is None:
            return loan, pl.DataFrame()
        version = self._model_run.version(loan["model"])
        features = prepared(features, version)
        return loan | {"pd_ttc": pd_columns(version, features)[-1][0]}, features

    def _refuse_unless_scored(self) -> None:
        if self._scores.is_empty():
            raise InputError(f"The run in {self._run.folder} has no behavioural score for a loan '{self._loan}'.")
        if not self._asked:
            first, last = self._scores["date"][0], self._scores["date"][-1]
            raise InputError(
                f"'{self._loan}' has no behavioural score in {self._month}. Its scores run from {first} to {last}."
            )

    def _row_id(self) -> str:
        assert self._asked
        return f"{self._loan}@{self._asked['date']:%Y-%m}"

    def _command(self) -> str:
        source = self._run.manifest["source"]
        tape = source["name"] if source_kind(source) == "sha256" and Path(source["name"]).exists() else "TAPE"
        words = ["engine", "explain", str(self._run.folder), self._row_id(), "--behavioural", "--tape", tape]
        return shlex.join(words if self._run.settings["period"] else [*words, "--config", "TAPE_SETTINGS"])
