"""The columns that stored models read, prepared as the loop prepared them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from connectors.errors import InputError, suggestion
from connectors.tables import as_categories, column_key, match_columns
from connectors.tables.frames import as_feature
from connectors.tables.numbers import as_written_column
from engine.core.protocols import Model
from engine.models.ensembles.blend import Blend
from engine.models.preparation import Preparation
from engine.models.scorecard.table import PointsTable
from engine.models.version import Version
from engine.stats.bins import Groups
from engine.stats.profiles import Profile, numeric_input


def _learnt(model: Any) -> Iterator[tuple[str, Sequence[str] | None, Sequence[str]]]:
    """For each feature of a model, or of each of its members: its levels, or None for a number; and its words."""
    if isinstance(model, Blend):
        for part in filter(None, (*model.members.values(), model.points)):
            yield from _learnt(part)
    elif isinstance(model, PointsTable):
        for each in model.characteristics:
            if isinstance(each.bins, Groups):
                yield each.feature, [level for group in each.bins.groups for level in group], ()
            else:
                yield each.feature, None, each.bins.words
    else:
        for column in model.encoding.columns:
            yield column.name, column.levels and column.levels.names, column.words


def known_levels(model: Model) -> dict[str, set[str]]:
    """For each categorical feature, the levels that the model, or any of its members, was trained on."""
    known: dict[str, set[str]] = {}
    for name, levels, _ in _learnt(model):
        if levels is not None:
            known.setdefault(name, set()).update(levels)
    return known


class Inputs:
    """`kinds` says of each column that is needed whether it is categorical: None if only rules and ratios read it."""

    def __init__(self, versions: Sequence[Version], exposure: str | None = None) -> None:
        self.preparation = Preparation.from_dict(versions[0].card.get("preparation", {}))
        self.kinds: dict[str, bool | None] = {}
        #: For loans that a run has accepted already.
        self.any_words = bool(versions[0].card.get("prepared"))
        self.profile: Profile = {}
        #: The words that training saw among each feature's numbers.
        self.words: dict[str, set[str]] = {}
        for version in versions:
            model = version.model
            self.profile = version.card.get("profile", {}) | self.profile
            categorical = {*version.card.get("categorical", ())}
            for name, levels, words in _learnt(model):
                if levels is not None:
                    categorical.add(name)
                if words:
                    self.words.setdefault(name, set()).update(words)
            for name in model.features:
                if name not in self.preparation.ratios:
                    self.kinds.setdefault(name, name in categorical)
        for name, profile in self.profile.items():
            if "words" in profile:
                self.words.setdefault(name, set()).update(profile["words"])
        others: dict[str, bool | None] = dict.fromkeys(self.preparation.inputs)
        for name, kind in (others | ({exposure: False} if exposure else {})).items():
            if not match_columns([*self.kinds, *self.preparation.ratios], [name]):
                self.kinds[name] = kind

    def columns_in(self, present: Sequence[str]) -> dict[str, str]:
        """The caller's name for each input."""
        found = match_columns(present, self.kinds)
        for name in self.kinds:
            if name not in found:
                spare = [each for each in present if column_key(each) not in map(column_key, found)]
                fix = suggestion(name, spare) or " Add it; it may be empty."
                raise InputError(f"The model needs '{name}', which is absent.{fix}")
        return found

    def prepare(self, loans: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
        """The features as the models see them, and for each loan why it cannot be scored, or null."""
        columns, faults = [], [pl.repeat(None, loans.height, dtype=pl.String, eager=True)]
        for name, given in self.columns_in(loans.columns).items():
            column = loans[given].alias(name)
            if self.kinds[name]:
                columns.append(as_categories(column))
            elif self.kinds[name] is None:
                columns.append(as_written_column(as_feature(column)))
            else:
                takes_words = self.any_words or name in self.words
                column, found = numeric_input(column, self.profile.get(name, {}), takes_words)
                columns.append(as_written_column(column) if self.preparation else column)
                faults += found
        features = pl.DataFrame(columns) if columns else pl.DataFrame(height=loans.height)
        if self.preparation:
            faults.append("The loan " + self.preparation.failures(features) + ". Correct it, or relax the rule.")
            features = self.preparation.derive(features)
        for fault in faults[1:]:
            faults[0] = faults[0].fill_null(fault)
        return features, faults[0].alias("rejected")
