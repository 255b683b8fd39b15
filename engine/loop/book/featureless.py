"""Refusing a message that names none of the features which its model reads. Its score would be the average."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import polars as pl

from connectors.events import Events, Rejection
from connectors.messages.format import BLANKS, BLANKS_SEPARATOR
from connectors.tables import match_columns
from engine.loop.journal import Journal
from engine.models.scoring.inputs import Inputs
from engine.models.version import Version

FEATURELESS = "it has none of the model's features"
_MOST_NAMED = 5


def featureless(events: Events, inputs: Collection[str]) -> pl.Series:
    """Which loans name none of `inputs`. A feature that is given as null is named, as an empty cell of a table is."""
    blanks = events.loans[BLANKS]
    # A loan that did not come in a message has null there.
    bare = blanks.is_not_null() & bool(inputs)
    for name in match_columns(events.features.columns, inputs).values():
        if not (bare := bare & events.features[name].is_null()).any():
            return bare
    sets = blanks.filter(bare).unique()
    naming = [names for names in sets if match_columns(names.split(BLANKS_SEPARATOR), inputs)]
    return bare & ~blanks.is_in(naming).fill_null(False)


def reason(inputs: Sequence[str]) -> str:
    return f"{FEATURELESS} ({', '.join(inputs[:_MOST_NAMED])}{', ...' * (len(inputs) > _MOST_NAMED)})"


def without_featureless(events: Events, champion: Version | None, journal: Journal) -> Events:
    """Call this as the loans are about to be scored: only then is their model known."""
    if BLANKS not in events.loans.columns:
        return events
    loans, features = events.loans.drop(BLANKS), events.features
    # Most often, one of the model's features has a value in every loan.
    full = (
        name in features and not features[name].has_nulls() for name in (champion.model.features if champion else ())
    )
    inputs = list(Inputs([champion]).kinds) if champion and not any(full) else []
    if inputs and (bare := featureless(events, inputs)).any():
        given = features.filter(bare).to_dicts() if features.width else [{}] * int(bare.sum())
        journal.reject(
            [
                Rejection(
                    loan.pop("source"),
                    loan.pop("position"),
                    reason(inputs),
                    {"type": "originated", **loan, "features": {k: v for k, v in own.items() if v is not None}},
                )
                for loan, own in zip(loans.filter(bare).to_dicts(), given, strict=True)
            ]
        )
        loans, features = loans.filter(~bare), features.filter(~bare) if features.width else features
    return replace(events, loans=loans, features=features)
