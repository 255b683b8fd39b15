"""A sample of a table, typed as a run would type it, but for its ids and for dates written as numbers."""

from __future__ import annotations

import polars as pl

from connectors.events import stacked
from connectors.tables import Part, Roles, column_names, match_columns, open_table
from connectors.tables.cells import tally
from connectors.tables.inference import holds_dates, share_of_numbers
from connectors.tables.names import missing_column
from connectors.tables.numbers import read_spellings
from connectors.tables.stacking import with_one_type
from engine.commands.init.draft import Draft
from engine.commands.init.hints import own_column, suggests
from engine.commands.init.settings import InitSettings

_ROWS, _PARTS = 100_000, 8
_COMPACT_DATE = r"^(19[5-9]|20[0-9])[0-9](0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])?$"
_EXCEL_DATE = r"^[2-5][0-9]{4}(\.[0-9]+)?$"
_NO_DATE = ["0", "", "NA", "NULL", "99991231", "00000000"]
_UNIQUE_SHARE, _DATE_SHARE = 0.95, 0.98


def survey(table: str, settings: InitSettings, draft: Draft) -> pl.DataFrame:
    """The sample, without the id. The columns that `settings` names, the id, and other keys go into `draft`."""
    options = settings.read_options()
    columns = column_names(table, options)
    for role in ("id", "originated", "defaulted", "bad"):
        if name := getattr(settings, role):
            if not (found := match_columns(columns, [name]).get(name)):
                raise missing_column(name, columns, table)
            draft.roles[role] = found, "As you gave it."

    parts = open_table(table, Roles(text=columns, optional=columns), options)
    text = _sample([parts[len(parts) // 2]])
    dated = [name for name in draft.unused(text.columns) if _is_date_as_number(text[name])]
    dated += [name for role in ("originated", "defaulted") if (name := draft.column(role))]
    _find_keys(text.drop(dated, strict=False), draft)
    keys = [*draft.ignore, *filter(None, [draft.column("id")])]
    del parts, text
    return _sample(open_table(table, Roles(dates=dated, ignore=keys, optional=columns), options))


def _sample(parts: list[Part]) -> pl.DataFrame:
    chosen = parts[:: -(-len(parts) // _PARTS)]
    frames = (part.read().frame for part in chosen)
    # Not every nth row, which could fall in step with the table's own order.
    share = _ROWS // len(chosen)
    drawn = [frame if frame.height <= share else _drawn(frame, share) for frame in frames]
    return stacked(with_one_type(drawn, [part.source for part in chosen]))


def _drawn(frame: pl.DataFrame, rows: int) -> pl.DataFrame:
    return frame[pl.int_range(frame.height, eager=True).sample(rows, seed=0).sort()] if frame.width else frame


def _is_date_as_number(text: pl.Series) -> bool:
    filled = text.drop_nulls()
    filled = filled.filter(~filled.is_in(_NO_DATE))
    if filled.n_unique() < 3:
        return False
    named = any(suggests(text.name, role) for role in ("date", "originated", "defaulted", "closed"))
    # Any amount of five digits could be a spreadsheet's date, so that takes a name too.
    patterns = [_COMPACT_DATE, *([_EXCEL_DATE] if named and not suggests(text.name, "exposure") else [])]
    return any(filled.str.contains(pattern).sum() >= _DATE_SHARE * len(filled) for pattern in patterns)


def _find_keys(text: pl.DataFrame, draft: Draft) -> None:
    """Of the columns that tell rows apart, one is the id, and none is a feature."""
    keys = [name for name in draft.unused(text.columns) if _is_key(text[name], name == text.columns[0])]
    if not draft.column("id"):
        if own := own_column(text.columns, "id"):
            draft.roles["id"] = own, "The loan's id."
        elif whole := [name for name in keys if text[name].is_unique().all() and not text[name].has_nulls()]:
            best = max(whole, key=lambda name: ("loan" in name.lower(), suggests(name, "id")))
            draft.roles["id"] = best, "The loan's id: every row has a value of its own."
    draft.ignore |= dict.fromkeys(draft.unused(keys), "almost every row has its own value, like an id")


def _is_key(text: pl.Series, is_first: bool) -> bool:
    filled = text.drop_nulls()
    if len(filled) < max(10, len(text) / 2) or filled.n_unique() < _UNIQUE_SHARE * len(filled):
        return False
    if not filled.str.contains("^[0-9]+$").all():
        return suggests(text.name, "id") or not _is_measured(filled)
    numbers, lengths = filled.cast(pl.Float64), filled.str.len_bytes()
    one_length = lengths.n_unique() == 1 and (is_first or lengths[0] >= 8)
    return suggests(text.name, "id") or one_length or numbers.is_sorted() or numbers.is_sorted(descending=True)


def _is_measured(text: pl.Series) -> bool:
    """Amounts, timestamps and dates can be all distinct too."""
    spellings = read_spellings(tally(text))
    return share_of_numbers(spellings) >= 0.5 or holds_dates(spellings)
