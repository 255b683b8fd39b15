"""Protected columns. They travel beside a loan's id and date, where no model looks, and never among its features."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from connectors.errors import InputError
from connectors.tables import as_categories, match_columns
from engine.core.protocols import Floats
from engine.core.settings.base import name_key
from engine.models.preparation import Preparation
from engine.stats.acceptance import Grouping

#: Among the loans' own columns, what stands before a protected one's name.
PROTECTED = "protected:"


def refuse_protected_inputs(preparation: Preparation, protected: Sequence[str]) -> None:
    used = {*map(name_key, (*preparation.inputs, *preparation.ratios))}
    if read := [name for name in protected if name_key(name) in used]:
        raise InputError(
            f"'{read[0]}' is protected, so no rule or ratio may read it or take its name. "
            "Remove that rule or ratio, or take the column out of --protected."
        )


def protected_in(features: pl.DataFrame, protected: Sequence[str]) -> list[str]:
    """Every spelling of them: a topic's producers may not agree on one."""
    keys = {*map(name_key, protected)}
    return [name for name in features.columns if name_key(name) in keys] if keys else []


def with_protected(loans: pl.DataFrame, features: pl.DataFrame, protected: Sequence[str]) -> pl.DataFrame:
    """The loans with each protected column, which is null if the features lack it."""
    columns = {
        PROTECTED + name: pl.coalesce(
            *(as_categories(features[own]) for own in protected_in(features, [name])), pl.lit(None, pl.Categorical)
        )
        for name in protected
    }
    return loans.with_columns(**columns) if columns else loans


def groupings(columns: pl.DataFrame, weight: Floats, settings: Mapping[str, Any]) -> dict[str, Grouping]:
    """The groups of each of a run's protected columns."""
    found, bands = {}, settings.get("protected_bands") or {}
    for name in settings.get("protected") or ():
        edges = [edge for own in match_columns(bands, [name]).values() for edge in bands[own]]
        column = columns.get_column(PROTECTED + name, default=pl.Series([None] * len(weight), dtype=pl.String))
        found[name] = Grouping.of(column, weight, edges, bool(match_columns(settings["categorical"], [name])))
    return found
