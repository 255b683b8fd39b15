"""Giving each column its type, and rejecting the rows whose values do not fit it."""

import logging
from collections.abc import Mapping

import polars as pl

from connectors.tables import dates, flags, numbers
from connectors.tables.categories import as_categories, as_text, check_levels, levels_of
from connectors.tables.cells import MISSING, trimmed
from connectors.tables.conventions import date_order, decimal_mark, marks_shown
from connectors.tables.frames import as_feature
from connectors.tables.inference import holds_dates, is_code, share_of_numbers
from connectors.tables.limits import MAX_CATEGORIES, MAX_FIELD_BYTES, field_too_long
from connectors.tables.options import ReadOptions
from connectors.tables.table import Table

# A column is numeric once this share of its filled cells are numbers.
_NUMERIC_SHARE = 0.8
_FEW_LEVELS = 50
_OR_CATEGORIES = ", or name the column in --categorical or --ignore"


def type_columns(
    table: Table, roles: Mapping[str, str | None], options: ReadOptions, source: str, point: int | None
) -> Table:
    """The columns that `roles` names, each with its role's type, or with an inferred type where it has no role.

    `point` is `Cells.point` for a text file, and None for a source that has types of its own.
    """
    typing = _Typing(table, options, source, point)
    for name, role in roles.items():
        column = table.frame[name]
        if point is None:
            typing.add_typed(column, role)
        else:
            typing.add_text(column, role)
    typing.read_numbers(roles)
    typing.read_dates(roles)
    frame = pl.DataFrame([typing.columns[name] for name in roles])
    if typing.faults is None:
        return Table(frame, table.origin, table.rejected)
    bad = typing.faults.is_not_null()
    kept = table.without(bad, typing.faults)
    return Table(frame.filter(~bad), kept.origin, kept.rejected)


class _Typing:
    """Columns as they get their types. Numbers and dates wait, as the whole file settles how they are written."""

    def __init__(self, table: Table, options: ReadOptions, source: str, point: int | None) -> None:
        self.table, self.options, self.source = table, options, source
        self.point = 2 if point is None else point
        self.columns: dict[str, pl.Series] = {}
        self.faults: pl.Series | None = None  # For each row, the first reason to reject it.
        self._numbers: dict[str, pl.DataFrame] = {}
        self._dates: dict[str, pl.DataFrame] = {}
        self._plain_numbers: list[str] = []

    def add_typed(self, column: pl.Series, role: str | None) -> None:
        name, dtype = column.name, column.dtype
        if role == "text":
            self.columns[name] = as_text(column)
        elif role == "categorical":
            self.columns[name] = as_categories(column)
        elif role is None:
            self.columns[name] = as_feature(column)
            if dtype == pl.String and share_of_numbers(_sample_of_levels(column)) > 0.5:
                self._warn_of_numbers(name, "Convert it to numbers")
        elif role == "numbers" and (dtype.is_numeric() or dtype == pl.Boolean):
            self.columns[name] = (column if dtype == pl.Boolean else as_feature(column)).cast(pl.Float64)
        elif role == "dates" and dtype in (pl.Date, pl.Datetime):
            self.columns[name] = column.dt.date()
        elif role == "flags" and dtype == pl.Boolean:
            self.columns[name] = column
        else:
            self.add_text(as_categories(column).cast(pl.String) if dtype.is_numeric() else as_text(column), role)
        typed = self.columns[name]
        if typed.dtype == pl.Categorical and len(typed) > MAX_CATEGORIES <= (typed.to_physical().max() or 0):  # type: ignore[operator]
            check_levels(typed.n_unique(), name, self.source)

    def add_text(self, text: pl.Series, role: str | None) -> None:
        name = text.name
        self.columns[name] = text
        if (too_long := text.str.len_bytes() > MAX_FIELD_BYTES).any():
            source, position = self.table.origin.row(too_long.arg_true()[0])
            raise field_too_long(f"{source}, row {position}, in the column '{name}',")
        if role == "text":
            text = trimmed(text)
            self.columns[name] = text.set(text.is_in(MISSING), None)
        elif role == "categorical":
            self.columns[name] = levels_of(text, self.source)
        elif role == "dates":
            self._dates[name] = dates.read_spellings(text)
        elif role == "flags":
            self._look_up(name, flags.read_spellings(text), "flag", "yes or no. Write 1 or 0, yes or no, true or false")
        elif not self._add_plain_numbers(text, role):
            self._add_spelt(text, role)

    def read_numbers(self, roles: Mapping[str, str | None]) -> None:
        if not self._numbers:
            return
        shown = {mark for spellings in self._numbers.values() for mark in marks_shown(spellings)}
        if self.point < 2 and any(_shows_point(self.table.frame[name]) for name in self._plain_numbers):
            shown.add(".")
        for name, spellings in self._numbers.items():
            mark = self.options.decimal or decimal_mark(name, spellings, shown, self.point, self.table)
            if self.point == 2:  # Among cells of text, those stored as numbers still have a point.
                stored = pl.col("text").cast(pl.Float64, strict=False)
                spellings = spellings.with_columns(pl.coalesce(mark, stored).alias(mark))
            advice = "" if roles[name] else _OR_CATEGORIES
            if marks_shown(spellings.filter(pl.col(mark).is_null())):
                advice += f"; the decimal mark is taken to be '{mark}', which --decimal can change"
            self._look_up(name, spellings, mark, f"a number. Correct it or empty the cell{advice}")

    def read_dates(self, roles: Mapping[str, str | None]) -> None:
        order = self.options.date_order or date_order(self._dates, self.table)
        for name, spellings in self._dates.items():
            advice = "" if roles[name] else _OR_CATEGORIES
            if spellings.filter(pl.col(order).is_null()).select(pl.coalesce(dates.ORDERS).count()).item():
                advice += f"; dates are taken to be in the order {order}, which --date-order can change"
            self._look_up(name, spellings, order, f"a date. Write it as 2007-03-28{advice}")

    def _add_plain_numbers(self, text: pl.Series, role: str | None) -> bool:
        """The quick way, for a column written as a program would write it."""
        if text.head(100).cast(pl.Float64, strict=False).null_count() > text.head(100).null_count():
            return False
        values = text.cast(pl.Float64, strict=False)
        if values.null_count() > text.null_count() or (role is None and is_code(text)):
            return False
        trusted = self.point == 2 or self.options.decimal == "."
        doubtful = not trusted and (self.options.decimal or not _shows_point(text))
        if doubtful and text.str.contains(".", literal=True).any():
            return False
        self.columns[text.name] = numbers.finite(values)
        self._plain_numbers.append(text.name)
        return True

    def _add_spelt(self, text: pl.Series, role: str | None) -> None:
        name = text.name
        spellings = numbers.read_spellings(text)
        share = share_of_numbers(spellings)
        if role is None and is_code(spellings["clean"]):
            self.columns[name] = levels_of(text, self.source)
        elif role or share >= _NUMERIC_SHARE or spellings.is_empty():
            self._numbers[name] = spellings
        elif holds_dates(spellings):
            self._dates[name] = dates.read_spellings(text)
        else:
            self.columns[name] = levels_of(text, self.source)
            if share > 0.5 or (share > 0.2 and spellings["."].count() > _FEW_LEVELS):
                word = spellings.filter(pl.coalesce(".", ",").is_null()).sort("rows", "text")["clean"][-1]
                self._warn_of_numbers(name, f"Replace the words in it, such as '{word[:60]}'")

    def _warn_of_numbers(self, name: str, fix: str) -> None:
        logging.getLogger(__name__).warning(
            "The column '%s' of %s holds many numbers, but is read as categories. %s, or name it in --categorical.",
            name,
            self.source,
            fix,
        )

    def _look_up(self, name: str, spellings: pl.DataFrame, reading: str, expected: str) -> None:
        """Replace a column's text by its reading, and note the rows that have none."""
        text, values = self.columns[name], spellings[reading]
        self.columns[name] = _mapped(text, spellings["text"], values)
        if values.has_nulls():
            unread = spellings["text"].filter(values.is_null())
            reasons = f"The column '{name}' holds '" + unread.str.slice(0, 60) + f"', which is not {expected}."
            faults = _mapped(text, unread, reasons)
            self.faults = faults if self.faults is None else self.faults.fill_null(faults)


def _mapped(text: pl.Series, old: pl.Series, new: pl.Series) -> pl.Series:
    if old.is_empty():
        return new.alias(text.name).clear(len(text))
    return text.replace_strict(old, new, default=None, return_dtype=new.dtype)


def _shows_point(plain: pl.Series) -> bool:
    """Whether a column of plain numbers has a point that cannot be a thousands separator."""
    return any(
        (part.str.contains(".", literal=True) & ~part.str.contains(numbers.EITHER_MARK)).any()
        for part in (plain.head(1_000), plain)
    )


def _sample_of_levels(text: pl.Series) -> pl.DataFrame:
    """The numbers in a sample of typed text, unless its few levels or leading zeros show it to be codes."""
    sample = text.gather_every(len(text) // 2_000 + 1)
    return numbers.read_spellings(sample if sample.n_unique() > _FEW_LEVELS and not is_code(sample) else sample.clear())
