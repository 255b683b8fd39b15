"""Scoring a tape with a behavioural model. The features are derived as the model's run derived them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import polars as pl

from connectors.tables import Part, Table, column_names, match_columns
from engine.commands.behaviour import open_rows
from engine.commands.score import TableScores
from engine.commands.sources import vintage_store
from engine.core.settings.reading import ReadingSettings
from engine.core.settings.score import ScoreSettings
from engine.core.settings.source import SourceSettings
from engine.loop.behaviour.history import DERIVED
from engine.store.loading import load_model, open_if_run
from engine.store.reader import RunReader

# These were about the run's own source.
_NOT_KEPT = ("as_of", "query", "table")


def scores_for(model: str, table: str, settings: ScoreSettings) -> TableScores:
    """A behavioural model takes a tape, or a table that has the derived features already."""
    run = open_if_run(Path(model))
    if run and run.manifest.get("behavioural") and run.settings["period"]:
        wanted = settings.period or run.settings["period"]
        if vintage_store(table) or (
            match_columns(columns := column_names(settings.located(table), settings.read_options()), [wanted])
            and len(match_columns(columns, DERIVED)) < 3
        ):
            return TapeScores(run, table, settings)
    return TableScores(model, table, settings)


class TapeScores(TableScores):
    """A score for each row of an open loan, period by period. `row` counts the rows that are given."""

    def __init__(self, run: RunReader, tape: str, settings: ScoreSettings) -> None:
        self._sources, self._settings = (run.folder, Path(tape)), settings
        self._scorer = load_model(run.folder, **settings.model_options())
        stored = {name: run.settings[name] for name in SourceSettings.model_fields.keys() & run.settings.keys()}
        given = settings.model_fields_set & {*ReadingSettings.model_fields, "id", "period", "max_rejected"}
        own = {name: value for name, value in stored.items() if name not in _NOT_KEPT}
        source = SourceSettings.load(**own | {name: getattr(settings, name) for name in given})
        self._kept, self._place = list(dict.fromkeys(["loan_id", "date", *settings.keep])), ["row"]
        self._rows, self._rejected, self._examples = 0, 0, []
        self._parts = self._periods(tape, source)  # type: ignore[assignment]

    def _periods(self, tape: str, settings: SourceSettings) -> Iterator[Part]:
        for period, rows in open_rows(tape, settings):
            # A tape's first periods may have shown no balance or arrears yet.
            empty = [name for name in DERIVED if not match_columns(rows.columns, [name])]
            rows = rows.with_columns(pl.lit(None, pl.Float32).alias(name) for name in empty)
            first, self._rows = self._rows + 1, self._rows + rows.height + len(period.events.rejected)
            origin = pl.select(position=pl.int_range(first, first + rows.height)).with_columns(source=pl.lit(tape))
            rejected = [
                replace(each, source=tape, position=at, reason=f"Row {each.position} of {each.source}: {each.reason}")
                for at, each in enumerate(period.events.rejected, start=first + rows.height)
            ]
            whole = Table(rows, origin, rejected)
            yield Part(tape, rows.columns, rows.height + len(rejected), lambda columns, whole=whole: whole)  # type: ignore[misc]
