"""From a table to a commented settings file."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from connectors.errors import InputError
from connectors.files import writing
from connectors.quiet import without_warnings
from connectors.tables import match_columns
from engine.commands.init.draft import Draft, comment, quoted
from engine.commands.init.hints import own_column, suggests
from engine.commands.init.numbers import guess_numbers
from engine.commands.init.outcomes import bad_loans, guess_dates, guess_flag
from engine.commands.init.settings import InitSettings
from engine.commands.init.survey import survey
from engine.commands.sources import open_source
from engine.core.settings.reading import ReadingSettings
from engine.core.settings.source import SourceSettings
from engine.models.leaks import find_leaks, leaks_in
from replay.columns import EVENT_ROLES, LOAN_ROLES

_HORIZONS = (12, 24, 36, 60)


def start(table: str, out: Path, settings: InitSettings) -> str:
    """Write the file, and return what the user should know and do next."""
    if out.exists() or out.is_symlink():
        raise InputError(f"{out} exists already, and is left as it is. Give --out a new name.")
    if settings.bad and settings.defaulted:
        raise InputError("Give --defaulted or --bad, not both. A date is the better one.")
    draft, reading = Draft(), settings.model_dump(include=set(ReadingSettings.model_fields), exclude_none=True)
    source = settings.located(table)
    loans, table = survey(source, settings, draft), str(source)  # A database prints without its password.
    by_event = _is_table_of_events(loans, draft)
    if by_event:
        loans = loans.drop(match_columns(loans.columns, EVENT_ROLES).values())
    else:
        guess_dates(loans, draft)
        guess_flag(loans, draft)
    bad = bad_loans(loans, draft)
    guess_numbers(loans, bad, draft)
    for role in () if by_event else LOAN_ROLES:
        if (name := own_column(loans.columns, role)) and draft.unused([name]):
            draft.ignore[name] = "a run keeps this name for a column of another kind; rename it to make it a feature"
    is_dated = by_event or "originated" in draft.roles
    if not draft.problems:
        _check(source, reading, loans, bad, draft, is_dated)

    verb = "run" if is_dated else "validate"
    command = f"engine {verb} {shlex.quote(table)} --config {shlex.quote(str(out))}"
    notes = [*draft.problems]
    if not is_dated:
        notes.append(
            "No date of origination was found, so the table cannot be replayed by engine run. If it has one, name it "
            "with --originated. As it is, it serves engine validate and engine tune."
        )
    lines = [
        *comment(f"Settings for {quoted(table)}, guessed by engine init. Check each of them, and then:"),
        f"#     {command if command.isprintable() else quoted(command)}",
        *(line for note in notes for line in ("#", *comment(note if note.isprintable() else quoted(note)))),
        "",
        *(f"{name} = {quoted(value)}\n" for name, value in reading.items()),
        *draft.lines(),
        *(_time_and_policy(loans, draft) if is_dated else ()),
    ]
    with writing(out):
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("x", encoding="utf-8") as file:
            file.write("\n".join(lines).rstrip() + "\n")
    return "\n".join([*_summary(draft), *notes, f"Wrote {out}. Check its guesses, and then:", f"    {command}"])


def _is_table_of_events(loans: pl.DataFrame, draft: Draft) -> bool:
    found = match_columns(loans.columns, ["type", "date"])
    if len(found) < 2 or draft.column("originated") or own_column(loans.columns, "originated"):
        return False
    return bool((loans[found["type"]].cast(pl.String).str.to_lowercase() == "originated").any())


def _check(
    table: Any, reading: dict[str, str], loans: pl.DataFrame, bad: pl.Series | None, draft: Draft, is_dated: bool
) -> None:
    """Find the leaks as a run would, which also shows whether it can read the table with these settings."""
    if is_dated:
        try:
            with without_warnings("connectors", "replay", "engine"):  # The survey has given the table's.
                draft.leaks = leaks_in(open_source(table, SourceSettings.load(**reading, **draft.settings())).preview())
        except InputError as error:
            draft.problems.append(f"With these guesses, the table cannot be read: {error}")
    elif bad is not None and (features := draft.unused(loans.columns)):
        weight = loans[name].fill_null(0).to_numpy() if (name := draft.column("weight")) else np.ones(len(bad))
        draft.leaks = find_leaks(pl.DataFrame([loans[name] for name in features]), bad.to_numpy(), weight)
    for name in draft.leaks:
        draft.categorical.pop(name, None)
        draft.maybe_categorical.pop(name, None)


def _time_and_policy(loans: pl.DataFrame, draft: Draft) -> Iterator[str]:
    meaning = "A loan is bad if it defaults within this many months."
    if (defaulted := draft.column("defaulted")) and loans[defaulted].count():
        began, ended = loans[draft.roles["originated"][0]], loans[defaulted]
        shares = (f"{(ended <= began.dt.offset_by(f'{n}mo')).sum() / ended.count():.0%} within {n}" for n in _HORIZONS)
        meaning += f" Of this table's defaults: {', '.join(shares)}."
        meaning += " If the first share is small, a longer horizon leaves more to learn from."
    elif draft.column("bad"):
        meaning = "The months over which `bad` was judged. The flag counts as known only when they have passed."
    yield from (*comment(meaning), "horizon = 12", "")
    yield from comment("The first month to score. By default, the first with 12 mature months to learn from.")
    yield from ('# start = "YYYY-MM"', "")
    yield from comment("The day up to which outcomes are known. By default, the table's last date.")
    yield from ('# as_of = "YYYY-MM-DD"', "")
    features = [name for name in draft.unused(loans.columns) if loans[name].dtype.is_numeric()]
    if amount := next((name for name in features if suggests(name, "exposure")), None):
        yield from comment("The amount lent, for the report and the expected loss. It stays a feature.")
        yield from (f"# exposure = {quoted(amount)}", "")
    yield from (*comment("When to rebuild, and on which loans: static, stm, ltm or hybrid."), 'policy = "hybrid"')


def _summary(draft: Draft) -> Iterator[str]:
    yield from (f"{role}: {quoted(name)}" for role, (name, _) in draft.roles.items())
    for label, names in (("codes", draft.categorical), ("ignored", draft.ignore), ("seem to leak", draft.leaks)):
        if names:
            yield f"{label}: {', '.join(map(quoted, names))}"
