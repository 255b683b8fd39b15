"""Scoring a tape with a behavioural model. The features are derived as the model's run derived them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from connectors.quiet import without_warnings
from connectors.tables import Table, as_source, column_names, match_columns
from connectors.tables.names import find_columns
from engine.commands.behaviour import open_rows
from engine.commands.run_defaults import source_settings
from engine.commands.score.scores import Scores, refuse_result_names
from engine.commands.sources import open_source, vintage_store
from engine.core.settings.reading import ReadingSettings
from engine.core.settings.score import ScoreSettings
from engine.core.settings.source import SourceSettings
from engine.loop.behaviour.history import DERIVED
from engine.models.scoring.scorer import Scorer, stop_watching
from engine.store.reader import RunReader

# These were about the run's own source.
_NOT_KEPT = ("as_of", "query", "table")
# A table with so many of the derived features has had them worked out already.
_DERIVED_ALREADY = 3


def is_tape_for(run: RunReader, table: Any, settings: ScoreSettings) -> bool:
    """Whether this is a behavioural model's run, and a table from which its features have yet to be derived."""
    if not (run.manifest.get("behavioural") and run.settings["period"]):
        return False
    if vintage_store(table):
        return True
    columns = column_names(table, settings.read_options())
    has_period = bool(match_columns(columns, [settings.period or run.settings["period"]]))
    return has_period and len(match_columns(columns, DERIVED)) < _DERIVED_ALREADY


def tape_scores(scorer: Scorer, tape: Any, run: RunReader, settings: ScoreSettings) -> Scores:
    """A score for each row of an open loan, period by period. `row` counts the rows that are given."""
    stored = {name: value for name, value in source_settings(run).items() if name not in _NOT_KEPT}
    given = settings.model_fields_set & {*ReadingSettings.model_fields, "id", "period", "max_rejected"}
    reading = SourceSettings.load(**stored | {name: getattr(settings, name) for name in given})
    with without_warnings("connectors", "replay", "engine"):  # The reading of its rows gives them.
        features = open_source(tape, reading).features
    taken = match_columns(features, DERIVED)
    columns = ["loan_id", "date", *features, *(name for name in DERIVED if name not in taken)]
    found = find_columns(columns, settings.keep, "The tape, as the model reads it,")
    kept = list(dict.fromkeys(["loan_id", "date", *found]))
    refuse_result_names(kept, scorer)
    # A tape's first periods have no history yet, so they are bound to look unlike training.
    stop_watching(scorer, [name for name in DERIVED if name not in ("balance_now", "balance_highest")])
    return Scores(scorer, _periods(tape, reading, columns), kept, settings.max_rejected)


def _periods(tape: Any, settings: SourceSettings, columns: Sequence[str]) -> Iterator[Table]:
    source, first = as_source(tape).name, 1
    for period, rows in open_rows(tape, settings):
        # As in the run, a column that this period lacks is missing in all of its rows.
        rows = rows.with_columns(pl.lit(None, pl.Float32).alias(name) for name in columns if name not in rows)
        origin = pl.select(position=pl.int_range(first, first + rows.height)).with_columns(source=pl.lit(source))
        rejected = [
            replace(each, source=source, position=at, reason=f"Row {each.position} of {each.source}: {each.reason}")
            for at, each in enumerate(period.events.rejected, start=first + rows.height)
        ]
        first += rows.height + len(rejected)
        yield Table(rows, origin, rejected)
