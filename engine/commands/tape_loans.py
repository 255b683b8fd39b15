"""A tape as the table of loans that it comes to, for the commands that need no clock."""

from dataclasses import replace
from datetime import date
from typing import Any

import polars as pl

from engine.commands.samples import LoanTable
from engine.commands.sources import open_source
from engine.core.settings.source import HistorySettings, SourceSettings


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
