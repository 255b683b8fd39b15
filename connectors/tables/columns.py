"""Giving each column its type, and rejecting the rows whose values do not fit it."""

import logging
from collections.abc import Mapping

import polars as pl

from connectors.errors import InputError
from connectors.tables import dates, flags, inference, numbers
from connectors.tables.categories import as_categories, as_text, check_levels, levels_of, warn_about
from connectors.tables.cells import MISSING, Point, as_label, tally, trimmed, without_totals
from connectors.tables.conventions import date_order, decimal_mark, marks_shown
from connectors.tables.frames import as_feature
from connectors.tables.limits import MAX_CATEGORIES, MAX_FIELD_BYTES, field_too_long
from connectors.tables.options import ReadOptions, Timeline
from connectors.tables.table import Table
from connectors.tables.timeline import FirstRows
from connectors.tables.words import tell_of_words, words_in

_OR_CATEGORIES = ", or name the column in --categorical or --ignore"
_DATES = ("dates", "periods", "dates or flags")
_PIN_TYPE = "Say what the column holds: name it in --numeric or in --categorical."


def type_columns(
    table: Table,
    roles: Mapping[str, str | None],
    options: ReadOptions,
    source: str,
    point: Point | None,
    timeline: Timeline | None = None,
) -> Table:
    """The columns that `roles` names, each with its role's type, or with an inferred type where it has no role.

    `point` is `Cells.point` for a text file, and None for a source that has types of its own. With a `timeline`, types
    are inferred from the first rows by date, so that no later row changes what an earlier one holds.
    """
    table = table if point is None else without_totals(table)
    typing = _Typing(table, options, source, point)
    for name, role in roles.items():
        column = table.frame[name]
        if point is None:
            typing.add_typed(column, role)
        else:
            typing.add_text(column, role)
    typing.read_dates(roles)
    dated = [name for name in (timeline.columns if timeline else ()) if roles.get(name) in _DATES]
    days = [column for name in dated if (column := typing.columns[name]).dtype == pl.Date]
    first = FirstRows(pl.select(pl.coalesce(days)).to_series() if days else None, timeline)
    typing.infer(first)
    typing.read_numbers(roles, first)
    frame = pl.DataFrame([typing.columns[name] for name in roles])
    if typing.faults is None:
        return Table(frame, table.origin, table.rejected)
    bad = typing.faults.is_not_null()
    kept = table.without(bad, typing.faults)
    return Table(frame.filter(~bad), kept.origin, kept.rejected)


class _Typing:
    """Columns as they get their types. Numbers and dates wait, as the whole file settles how they are written."""

    def __init__(self, table: Table, options: ReadOptions, source: str, point: Point | None) -> None:
        self.table, self.options, self.source = table, options, source
        self.point = Point.USUAL if point is None else point
        self.columns: dict[str, pl.Series] = {}
        self.faults: pl.Series | None = None  # For each row, the first reason to reject it.
        self._numbers: dict[str, pl.DataFrame] = {}
        self._dates: dict[str, pl.DataFrame] = {}
        self._with_points: list[pl.Series] = []
        # Columns of no role, until their type is inferred. A text file's come with their tally and spellings.
        self._spelt: dict[str, tuple[pl.DataFrame, pl.DataFrame]] = {}
        self._typed_text: list[pl.Series] = []
        self._fractions: list[pl.Series] = []

    def add_typed(self, column: pl.Series, role: str | None) -> None:
        name, dtype = column.name, column.dtype
        if role == "text":
            self.columns[name] = as_text(column)
        elif role == "codes" and dtype.is_numeric():
            self.columns[name] = as_feature(column)
        elif role in ("categorical", "codes"):
            self.columns[name] = as_categories(column)
        elif role is None:
            self.columns[name] = as_feature(column)
            if dtype == pl.String:
                self._typed_text.append(column)
        elif role in ("numbers", "numeric") and (dtype.is_numeric() or dtype == pl.Boolean):
            self.columns[name] = (column if dtype == pl.Boolean else as_feature(column)).cast(pl.Float64)
        elif role in _DATES and dtype in (pl.Date, pl.Datetime):
            self.columns[name] = column.dt.date()
        elif role in ("flags", "dates or flags") and dtype == pl.Boolean:
            self.columns[name] = column
        elif role == "dates or flags" and dtype.is_numeric() and ((column == 0) | (column == 1)).all():
            self.columns[name] = column == 1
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
            self.columns[name] = as_label(trimmed(text))
        elif role in ("categorical", "codes"):
            self.columns[name] = levels_of(text, tally(text), self.source)
        elif role == "flags" or (role == "dates or flags" and _holds_flags(tally(text))):
            spellings = flags.read_spellings(tally(text))
            self._look_up(name, spellings, "flag", "a flag. Write 1 or 0, yes or no, true or false")
        elif role in _DATES:
            self._dates[name] = dates.read_spellings(tally(text), last_day=role == "periods")
        elif not self._add_plain_numbers(text, role):
            self._add_spelt(text, role)

    def infer(self, first: FirstRows) -> None:
        for text in self._fractions:
            if inference.is_code(early := first.of(text, self.columns[text.name].is_not_null())):
                self.columns[text.name] = levels_of(text, tally(text), self.source, early)
        for name, (counts, spellings) in self._spelt.items():
            self._infer_spelt(self.columns[name], counts, spellings, first)
        for text in self._typed_text:
            self._infer_typed(text, first)

    def _infer_spelt(self, text: pl.Series, counts: pl.DataFrame, spellings: pl.DataFrame, first: FirstRows) -> None:
        name, early = text.name, _first_spellings(text, spellings, first)
        if inference.holds_numbers(early):
            self._numbers[name] = spellings
            if inference.is_code(spellings["clean"]):
                padded = spellings["text"].filter(spellings["clean"].str.contains(inference.CODE))
                logging.getLogger(__name__).warning(
                    "%s, which is read as a number, as the first loans' are. If it holds codes, name it in "
                    "--categorical.",
                    self._cell(text, padded, first),
                )
            return
        if inference.is_measurement(spellings):
            later = spellings["text"].filter(spellings["."].is_not_null() | spellings[","].is_not_null())
            new = later.filter(~later.is_in(early["text"].implode()))
            cell = self._cell(text, new if len(new) else later, first)
            raise InputError(
                f"{cell}. The column is mostly numbers, but the first loans by date make it categories, and later rows "
                f"may not change their scores. {_PIN_TYPE}"
            )
        self.columns[name] = levels_of(text, counts, self.source, early["text"])
        if obstacle := inference.obstacle_to_numbers(spellings):
            self._warn_of_numbers(name, f"Write values such as '{obstacle[:60]}' as plain numbers")

    def _infer_typed(self, text: pl.Series, first: FirstRows) -> None:
        """Text that a frame or a Parquet file holds is categories, unless only words keep it from being numbers."""
        early = first.of(text)
        if not inference.may_hold_numbers(early):
            return
        spellings = numbers.read_spellings(tally(text))
        own = _first_spellings(text, spellings, first)
        words = spellings["text"].filter(numbers.word_of(spellings).is_not_null())
        if inference.cannot_be_codes(own):
            self.columns[text.name], self._numbers[text.name] = text, spellings
        elif len(words) and inference.is_measurement(own):
            raise InputError(
                f"{self._cell(text, words, first)}. The first loans by date hold only digits there, as text, which "
                f"could be numbers or codes, and later rows may not change their scores. {_PIN_TYPE}"
            )
        elif inference.is_numbers_as_text(text):
            self._warn_of_numbers(text.name, "Convert it to numbers or name it in --numeric")

    def _cell(self, text: pl.Series, values: pl.Series, first: FirstRows) -> str:
        """Where the first of these values by date stands."""
        row = first.earliest(text.is_in(values.implode()).fill_null(False))
        source, position = self.table.origin.row(row)
        return f"{source}, row {position}: the column '{text.name}' holds '{text[row].strip()[:60]}'"

    def read_numbers(self, roles: Mapping[str, str | None], first: FirstRows) -> None:
        if not self._numbers:
            return
        shown = {mark for spellings in self._numbers.values() for mark in marks_shown(spellings)}
        if self.point < Point.STORED and any(map(_shows_point, self._with_points)):
            shown.add(".")
        for name, spellings in self._numbers.items():
            mark = self.options.decimal or self._decimal_mark(name, spellings, shown, first)
            if self.point is Point.STORED:  # Among cells of text, those stored as numbers still have a point.
                stored = numbers.finite(spellings["text"].cast(pl.Float64, strict=False))
                spellings = spellings.with_columns(pl.coalesce(mark, stored).alias(mark))
            advice = "" if roles[name] else _OR_CATEGORIES
            if marks_shown(spellings.filter(pl.col(mark).is_null())):
                advice += f"; the decimal mark is taken to be '{mark}', which --decimal can change"
            if roles[name] != "numbers":
                spellings = spellings.with_columns(numbers.with_their_words(spellings, mark))
            self._look_up(name, spellings, mark, f"a number. Correct it or empty the cell{advice}")
            if roles[name] is None and (words := words_in(self.columns[name].to_numpy())):
                tell_of_words(name, words)

    def _decimal_mark(self, name: str, spellings: pl.DataFrame, shown: set[str], first: FirstRows) -> str:
        text = self.columns[name]
        if own := marks_shown(_first_spellings(text, spellings, first)):
            return own.pop()
        telling = spellings.filter(pl.col(".").is_null() != pl.col(",").is_null())
        if telling.is_empty():
            return decimal_mark(name, spellings, shown, self.point, self.table)
        # The first loans leave it open, so the earliest row that tells decides, unless it changes one before it.
        (mark,) = marks_shown(telling.filter(text=self._earliest(text, telling["text"], first)))
        fractions = spellings.filter((pl.col(".") != pl.col(",")) & ~pl.col("text").str.contains(",", literal=True))
        earliest = self._earliest(text, pl.concat([telling["text"], fractions["text"]]), first)
        if mark == "," and self.point >= Point.USUAL and earliest in fractions["text"]:
            raise InputError(
                f"{self._cell(text, telling['text'], first)}, which would change how the earlier '{earliest.strip()}' "
                "is read. Say which mark is the decimal one: --decimal . or --decimal ,"
            )
        return mark

    def _earliest(self, text: pl.Series, values: pl.Series, first: FirstRows) -> str:
        return text[first.earliest(text.is_in(values.implode()).fill_null(False))]

    def read_dates(self, roles: Mapping[str, str | None]) -> None:
        order = self.options.date_order or date_order(self._dates, self.table)
        for name, spellings in self._dates.items():
            advice = "" if roles[name] else _OR_CATEGORIES
            if spellings.filter(pl.col(order).is_null()).select(pl.coalesce(dates.ORDERS).count()).item():
                advice += f"; dates are taken to be in the order {order}, which --date-order can change"
            self._look_up(name, spellings, order, f"a date. Write it as 2007-03-28{advice}")

    def _add_plain_numbers(self, text: pl.Series, role: str | None) -> bool:
        """The quick way, for a column written as a program would write it."""
        if _plain_numbers(text.head(100)) is None or (values := _plain_numbers(text)) is None:
            return False
        if text.str.contains(".", literal=True).any():
            if not self._trusts_point(text):
                return False
            self._with_points.append(text)
            if role is None:
                self._fractions.append(text)
        elif role is None and inference.is_code(text):
            return False
        self.columns[text.name] = numbers.finite(values)
        return True

    def _trusts_point(self, plain: pl.Series) -> bool:
        if self.options.decimal == ",":
            return self.point is Point.STORED and _shows_point(plain)
        return self.options.decimal == "." or self.point is Point.STORED or _shows_point(plain)

    def _add_spelt(self, text: pl.Series, role: str | None) -> None:
        name, counts = text.name, tally(text)
        spellings = numbers.read_spellings(counts)
        if role or spellings.is_empty():
            self._numbers[name] = spellings
        elif not inference.holds_numbers(spellings) and inference.holds_dates(spellings):
            self._dates[name] = dates.read_spellings(counts)
        else:
            self._spelt[name] = counts, spellings

    def _warn_of_numbers(self, name: str, fix: str) -> None:
        doubt = "holds many numbers, but is read as categories"
        warn_about(name, self.source, doubt, f"{fix}, or name it in --categorical")

    def _look_up(self, name: str, spellings: pl.DataFrame, reading: str, expected: str) -> None:
        """Replace a column's text by its reading, and note the rows that have none."""
        text, values = self.columns[name], spellings[reading]
        self.columns[name] = _mapped(text, spellings["text"], values)
        if values.has_nulls():
            unread = spellings["text"].filter(values.is_null())
            reasons = f"The column '{name}' holds '" + unread.str.slice(0, 60) + f"', which is not {expected}."
            faults = _mapped(text, unread, reasons)
            self.faults = faults if self.faults is None else self.faults.fill_null(faults)


def _holds_flags(counts: pl.DataFrame) -> bool:
    """A 0 alone says nothing: among dates it stands for never."""
    days = dates.read_spellings(counts)
    flagged = flags.read_spellings(days.select(counts.columns)).drop_nulls("flag")
    return flagged["rows"].sum() > days.filter(pl.coalesce(dates.ORDERS).is_not_null())["rows"].sum()


def _first_spellings(text: pl.Series, spellings: pl.DataFrame, first: FirstRows) -> pl.DataFrame:
    """`spellings`, as the first rows alone hold them."""
    early = first.of(text)
    if early is text:
        return spellings
    own = spellings.drop("rows").join(early.alias("text").value_counts(name="rows"), on="text")
    if own.is_empty() and spellings.height:
        early = first.of(text, text.is_in(spellings["text"].implode()).fill_null(False))
        own = spellings.drop("rows").join(early.alias("text").value_counts(name="rows"), on="text")
    return own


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


def _plain_numbers(text: pl.Series) -> pl.Series | None:
    values = text.cast(pl.Float64, strict=False)
    if values.null_count() == text.null_count() or text.filter(values.is_null()).is_in(MISSING).all():
        return values
    return None
