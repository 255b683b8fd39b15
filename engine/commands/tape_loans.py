"""A tape as the table of loans that it comes to, for the commands that need no clock."""

from dataclasses import replace
from datetime import date
from typing import Any

import polars as pl

from connectors.tables import Part, Roles, Table, match_columns
from engine.commands.samples import LoanTable
from engine.commands.sources import open_source
from engine.core.settings.score import ScoreSettings
from engine.core.settings.source import HistorySettings, SourceSettings
from engine.loop.tape.book import Rules, TapeBook
from replay.columns import Columns
from replay.tapes.columns import TapeColumns
from replay.tapes.periods import Periods
from replay.tapes.rows import stacked_periods


def tape_loans(source: Any, settings: HistorySettings) -> tuple[LoanTable, date]:
    """The loans, with the features of their first rows, and the day up to which their outcomes are known."""
    shared = {name: getattr(settings, name) for name in settings.model_fields_set & SourceSettings.model_fields.keys()}
    replay = open_source(source, SourceSettings.load(**shared))
    batches = [events for _, events in replay.batches()]
    loans = LoanTable.of_events(batches, settings.days_past_due)
    losses = pl.concat(events.outcomes.filter(type="resolved") for events in batches)
    if losses.height:
        losses = losses.select("loan_id", resolved="date", lgd="value")
        loans = replace(loans, facts=loans.facts.join(losses, "loan_id", "left", maintain_order="left"))
    return loans, replay.as_of


def first_rows(source: Any, roles: Roles, loan_id: str, settings: ScoreSettings) -> list[Part]:
    """Each loan's first row, under the `roles` of a table to score, and the rows that cannot be used."""
    assert settings.period
    own = set(match_columns([*roles.text, *roles.ignore], [loan_id, settings.period]).values())
    copied, ignored = ([name for name in names if name not in own] for names in (roles.text, roles.ignore))
    shared = Columns({"loan_id": loan_id}, ignored, [*roles.categorical, *copied], roles.numeric)
    columns, book, tables = TapeColumns(shared, settings.period), TapeBook(Rules()), []
    periods = Periods(source, columns, settings.read_options(), max_rejected=settings.max_rejected)
    for month, rows in periods.months():
        events = book.close(month, rows).events
        keys = {name: events.loans["loan_id" if name == loan_id else "date"] for name in own & {*roles.text}}
        frame = pl.DataFrame(keys | events.features.to_dict())
        frame = frame.with_columns(pl.col(name).cast(pl.String) for name in roles.text if name in frame)
        rejected = [
            replace(row, record={loan_id: row.record.get("loan_id")} | row.record)
            if isinstance(row.record, dict)
            else row
            for row in events.rejected
        ]
        tables.append(Table(frame, events.loans["source", "position"], rejected))
    frames = [each.frame for each in tables if each.origin.height]
    whole = Table(
        stacked_periods(frames),
        pl.concat(each.origin for each in tables),
        [row for each in tables for row in each.rejected],
    )
    return [Part("the tape", whole.frame.columns, whole.frame.height + len(whole.rejected), lambda columns: whole)]
