"""Finding the columns that the settings name, among the run's features or in the table of `--loans`."""

from __future__ import annotations

import re
from functools import cached_property

import numpy as np
import polars as pl

from connectors.errors import InputError, suggestion
from connectors.tables import Roles, column_names, match_columns, read_table
from connectors.tables.precision import as_written
from connectors.tables.words import words_of
from engine.commands.ecl.book import SCORE, Book
from engine.commands.ecl.series import refuse_any
from engine.commands.ecl.settings import EclSettings
from engine.core.protocols import Floats
from engine.core.settings.base import flag
from engine.html.tables import listed
from engine.store.loading import id_column

_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)\s*(%?)\s*")


def stated_number(text: str | None) -> float | None:
    """The number that stands in a column's place; 5% is 0.05."""
    found = _NUMBER.fullmatch(text or "")
    return float(found[1]) / (100 if found[2] else 1) if found else None


class Columns:
    """Each comes row for row with the book."""

    def __init__(self, book: Book, settings: EclSettings) -> None:
        self._book, self._settings = book, settings

    @cached_property
    def _own(self) -> pl.DataFrame:
        settings = self._settings
        if settings.loans is None:
            return pl.DataFrame()
        source, options = settings.located(settings.loans), settings.read_options()
        names = column_names(source, options)
        run_id = id_column(self._book.run)
        key = next(iter(match_columns(names, [run_id, "loan_id"]).values()), run_id)
        given = [settings.exposure, settings.term, settings.rate, settings.schedule, settings.lgd, settings.region]
        wanted = set(match_columns(names, filter(None, [*given, *settings.segment])).values())
        table = read_table(source, Roles(text=[key], ignore=[name for name in names if name not in wanted]), options)
        refuse_any(table.rejected)
        rows = table.frame.filter(table.frame[key].is_in(self._book.ids.implode())).unique(maintain_order=True)
        if len(repeated := rows[key].filter(rows[key].is_duplicated())):
            raise InputError(f"--loans has rows that differ for the loan '{repeated[0]}'. Give one row for each loan.")
        if rows.is_empty():
            raise InputError(f"No '{key}' in --loans is a loan of the run, whose ids look like '{self._book.ids[0]}'.")
        return self._book.ids.to_frame(key).join(rows, on=key, how="left", maintain_order="left").drop(key)

    @property
    def names(self) -> list[str]:
        return [name for name in (*self._own.columns, *self._book.features.columns) if name != SCORE]

    def find(self, name: str) -> pl.Series | None:
        for frame in (self._own, self._book.features):
            if found := match_columns(frame.columns, [name]):
                return frame[found[name]]
        return None

    def get(self, setting: str, name: str) -> pl.Series:
        if (column := self.find(name)) is None:
            raise InputError(
                f"{flag(setting)} names '{name}', and the run in {self._book.run.folder} keeps no such column for "
                f"loans up to {self._book.day}.{suggestion(name, self.names)} It has: {listed(self.names, 30)}. "
                "For another column, give --loans a table that holds it beside the loans' ids."
            )
        return column

    def numbers(self, setting: str, name: str) -> tuple[Floats, pl.Series | None]:
        """A column, or one number for all, with NaN for what is no number; and the text that stood in such cells."""
        if self.find(name) is None and (number := stated_number(name)) is not None:
            return np.full(len(self._book), number), None
        column = self.get(setting, name)
        if column.dtype.is_numeric():
            values = column.to_numpy() if column.dtype.is_float() else column.cast(pl.Float64).to_numpy()
            numbers, words = np.array(as_written(values), dtype=np.float64), words_of(column)
        else:
            numbers, words = np.full(len(column), np.nan), column.cast(pl.String)
        if words is not None:
            text = words.str.extract(r"(?i)^\s*(-?\d+(?:\.\d+)?)\s*(?:months?|mos?\.?|m)?\s*$").cast(pl.Float64)
            numbers = np.where(np.isnan(numbers), text.to_numpy(), numbers)
        return np.where(np.isfinite(numbers), numbers, np.nan), words
