"""A sample of a table, typed as a run would type it, but for its ids and for dates written as numbers."""

from __future__ import annotations

from dataclasses import replace

import polars as pl

from connectors.events import stacked
from connectors.tables import Part, Roles, column_names, match_columns, open_table
from connectors.tables.cells import is_missing_value, tally
from connectors.tables.date_numbers import likeliest_count
from connectors.tables.inference import holds_dates, share_of_numbers
from connectors.tables.names import find_columns
from connectors.tables.numbers import finite, read_spellings
from connectors.tables.stacking import with_one_type
from engine.commands.init.draft import Draft
from engine.commands.init.settings import InitSettings
from engine.commands.init.tapes import guess_tape
from replay.hints import own_column, suggests
from replay.repeated_ids import refuse_repeated_ids

_MOST_REPEATED = 0.05
_ROWS, _PARTS = 100_000, 8
_COMPACT_DATE = r"^(19[5-9]|20[0-9])[0-9](0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])?$"
_NO_DATE = r"^(0+(\.0)?|99991231|2958465|293654[79]|\.[A-Za-z_])$"
_UNIQUE_SHARE, _DATE_SHARE = 0.95, 0.98


def survey(table: str, settings: InitSettings, draft: Draft) -> tuple[pl.DataFrame | None, str | None]:
    """The sample, without the id, and its --date-numbers. Columns that `settings` names, and keys, go into `draft`.

    A tape has no sample: all its guesses go into `draft`.
    """
    options = settings.read_options()
    columns = column_names(table, options)
    for role in ("id", "originated", "defaulted", "bad", "period"):
        if name := getattr(settings, role):
            draft.roles[role] = find_columns(columns, [name], table)[0], "As you gave it."

    parts = open_table(table, Roles(text=columns, optional=columns), options)
    if not match_columns(columns, ["type"]) and guess_tape(parts, options, draft):
        return None, None
    text = _sample([parts[len(parts) // 2]])
    dated = _dates_as_numbers(pl.DataFrame([text[name] for name in draft.unused(text.columns)]))
    # A birth or a maturity may lie where another program's dates do, and would only cast doubt on the rest.
    far = [name for name in dated if suggests(name, "far date")]
    draft.ignore |= dict.fromkeys(far, "a date, which cannot be a feature")
    dated = [
        *(name for name in dated if name not in far),
        *filter(None, map(draft.column, ("originated", "defaulted"))),
    ]
    _find_keys(text.drop(dated, strict=False), draft)
    if (name := draft.column("id")) and not match_columns(columns, ["type"]):
        refuse_repeated_ids(text, [name], sample_name(text, table), _MOST_REPEATED)
    keys = [*draft.ignore, *filter(None, [draft.column("id")])]
    counted_as, roles = options.date_numbers, Roles(dates=dated, ignore=keys, optional=columns)
    draft.date_numbers = "Dates that are numbers are counted as you said." if counted_as else ""
    if not counted_as:
        counted_as, draft.date_numbers = likeliest_count(text, dated, parts[0].from_sas)
    del parts, text
    return _sample(open_table(table, roles, replace(options, date_numbers=counted_as))), counted_as


def sample_name(sample: pl.DataFrame, table: object) -> str:
    return f"a sample of {table}" if sample.height > _ROWS - _PARTS else str(table)


def _sample(parts: list[Part]) -> pl.DataFrame:
    chosen = parts[:: -(-len(parts) // _PARTS)]
    frames = (part.read().frame for part in chosen)
    # Not every nth row, which could fall in step with the table's own order.
    share = _ROWS // len(chosen)
    drawn = [frame if frame.height <= share else _drawn(frame, share) for frame in frames]
    return stacked(with_one_type(drawn, [part.source for part in chosen]))


def _drawn(frame: pl.DataFrame, rows: int) -> pl.DataFrame:
    return frame[pl.int_range(frame.height, eager=True).sample(rows, seed=0).sort()] if frame.width else frame


def _dates_as_numbers(text: pl.DataFrame) -> list[str]:
    """Any amount of five digits could be a count of days, so that takes a name, or an event that follows it."""
    values = {each.name: own for each in text if (own := _digits(each)) is not None}
    dated = [
        name for name, own in values.items() if _mostly(own.cast(pl.Int64).cast(pl.String).str.contains(_COMPACT_DATE))
    ]
    counts = {name: own for name, own in values.items() if name not in dated and _could_count(own)}
    for name, own in counts.items():
        is_named = suggests(name, "a date") or (
            any(suggests(name, role) for role in ("date", "originated", "defaulted", "closed"))
            and not any(suggests(name, role) for role in ("money", "any id"))
        )
        if is_named or any(_is_event_of(own, other) or _is_event_of(other, own) for other in counts.values()):
            dated.append(name)
    return dated


def _digits(text: pl.Series) -> pl.Series | None:
    """A column of plain numbers, with null for what stands for no date."""
    text = text.str.strip_chars()
    if text.drop_nulls().head(200).str.contains("[-/:]").sum() > 100:
        return None
    text = text.set(is_missing_value(text) | text.str.contains(_NO_DATE).fill_null(True), None)
    numbers = finite(text.str.replace(r",(\d{1,2}|\d{4,})$", ".$1").cast(pl.Float64, strict=False))
    if numbers.drop_nulls().n_unique() < 3 or numbers.count() < _DATE_SHARE * text.count():
        return None
    return numbers.clip(-1e15, 1e15)


def _could_count(numbers: pl.Series) -> bool:
    """Days or seconds of our time. Amounts are mostly round."""
    in_range = _mostly(numbers.is_between(3_653, 60_000)) and (numbers % 50 == 0).sum() < numbers.count() / 4
    return in_range or _mostly(numbers.is_between(3e8, 2.3e9)) or _mostly(numbers.is_between(3e11, 2.3e12))


def _is_event_of(event: pl.Series, start: pl.Series) -> bool:
    """Some loans have it, after a start that all have, within the life of a loan."""
    if not 10 <= event.count() < 0.95 * start.count() or start.count() < 0.95 * len(start):
        return False
    days = (event - start) / (1 if _mostly(start < 1e8) else 86_400 if _mostly(start < 1e11) else 86_400_000)
    return _mostly(days.is_between(0, 30 * 365)) and (days > 0).sum() > days.count() / 2 > (days > 10 * 365).sum()


def _mostly(holds: pl.Series) -> bool:
    return holds.sum() >= _DATE_SHARE * holds.count() > 0


def _find_keys(text: pl.DataFrame, draft: Draft) -> None:
    """Of the columns that tell rows apart, one is the id, and none is a feature."""
    keys = [name for name in draft.unused(text.columns) if _is_key(text[name], name == text.columns[0])]
    if not draft.column("id"):
        if own := own_column(text.columns, "id"):
            draft.roles["id"] = own, "The loan's id."
        elif whole := [name for name in keys if text[name].is_unique().all() and not text[name].has_nulls()]:
            best = max(whole, key=lambda name: ("loan" in name.lower(), suggests(name, "id")))
            draft.roles["id"] = best, "The loan's id: every row has a value of its own."
            draft.id_is_guessed = True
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
