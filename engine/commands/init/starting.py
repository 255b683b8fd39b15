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
from engine.commands.init.draft import Draft, comment
from engine.commands.init.horizon import propose_plan
from engine.commands.init.numbers import guess_numbers
from engine.commands.init.outcomes import bad_loans, guess_dates, guess_flag
from engine.commands.init.settings import InitSettings
from engine.commands.init.survey import sample_name, survey
from engine.commands.no_scores import Plan
from engine.commands.samples import LoanTable
from engine.commands.sources import open_source
from engine.core.settings.reading import ReadingSettings
from engine.core.settings.source import SourceSettings
from engine.core.settings.writing import quoted
from engine.models.ids_and_dates import id_or_date
from engine.models.leaks import find_leaks, leaks_in, loss_leaks_in
from replay.columns import EVENT_ROLES, LOAN_ROLES
from replay.hints import own_column, suggests
from replay.repeated_ids import refuse_unnamed_tape
from replay.rows import DAYS_ZERO


def start(table: str, out: Path, settings: InitSettings) -> str:
    """Write the file, and return what the user should know and do next."""
    if out.exists() or out.is_symlink():
        raise InputError(f"{out} exists already, and is left as it is. Give --out a new name.")
    if settings.bad and settings.defaulted:
        raise InputError("Give --defaulted or --bad, not both. A date is the better one.")
    draft, reading = Draft(), settings.model_dump(include=set(ReadingSettings.model_fields), exclude_none=True)
    source = settings.located(table)
    table = str(source)  # A database prints without its password.
    loans, counted_as = survey(source, settings, draft)
    if counted_as := counted_as or settings.date_numbers:
        reading["date_numbers"] = counted_as
    if loans is None:
        loans, plan, grounds = _check_tape(source, reading, draft)
        is_dated = True
    else:
        loans, plan, grounds, is_dated = _guess_table(source, reading, loans, draft)

    verb = "run" if is_dated else "validate"
    command = f"engine {verb} {shlex.quote(table)} --config {shlex.quote(str(out))}"
    notes = [*draft.problems, *draft.contradictions]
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
        *(f"{name} = {quoted(value)}\n" for name, value in reading.items() if name != "date_numbers"),
        *([*comment(draft.date_numbers), f"date_numbers = {quoted(counted_as)}", ""] if counted_as else []),
        *draft.lines(),
        *(_time_and_policy(loans, plan, grounds, draft) if is_dated else ()),
    ]
    with writing(out):
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("x", encoding="utf-8") as file:
            file.write("\n".join(lines).rstrip() + "\n")
    timing = [f"horizon: {plan.horizon} months"] if is_dated else []
    return "\n".join(
        [*_summary(draft), *timing, *notes, f"Wrote {out}. Check its guesses, and then:", f"    {command}"]
    )


def _guess_table(
    source: Any, reading: dict[str, str], loans: pl.DataFrame, draft: Draft
) -> tuple[pl.DataFrame, Plan, str, bool]:
    """The sample as a run would see it, the plan and its grounds, and whether the table is dated."""
    by_event = _is_table_of_events(loans, draft)
    if by_event:
        loans = loans.drop(match_columns(loans.columns, EVENT_ROLES).values())
    else:
        loans = loans.with_columns(pl.col(pl.Date).replace(DAYS_ZERO, None))
        guess_dates(loans, draft)
        guess_flag(loans, draft)
        _refuse_tape(loans, str(source), draft)
    bad = bad_loans(loans, draft)
    guess_numbers(loans, bad, draft)
    for role in () if by_event else LOAN_ROLES:
        if (name := own_column(loans.columns, role)) and draft.unused([name]):
            draft.ignore[name] = "a run keeps this name for a column of another kind; rename it to make it a feature"
    for name in draft.unused(loans.columns):
        if (kind := id_or_date(loans[name])) and kind[1]:
            draft.ignore[name] = f"{kind[0]}, which is no feature of the loan"
            draft.categorical.pop(name, None)
    is_dated = by_event or "originated" in draft.roles
    if not draft.problems:
        _check(source, reading, loans, bad, draft, is_dated)
    return loans, *propose_plan(loans, bad, draft), is_dated


def _check_tape(source: Any, reading: dict[str, str], draft: Draft) -> tuple[pl.DataFrame, Plan, str]:
    """Follow the tape as a run would. Its loans' first rows then show the leaks, the codes and the horizon."""
    loans, dates, bad = pl.DataFrame(), Draft(problems=draft.problems), None
    if not draft.problems:
        try:
            with without_warnings("connectors", "replay", "engine"):
                settings = SourceSettings.load(**reading, **draft.settings())
                events = open_source(source, settings).preview()
                draft.leaks = loss_leaks_in(events) | leaks_in(events)
                table = LoanTable.of_events([events], settings.days_past_due)
        except InputError as error:
            draft.problems.append(f"With these guesses, the tape cannot be read: {error}")
        else:
            features = table.table.frame.drop(draft.leaks)
            for name in (each.name for each in features if each.dtype.is_numeric() and suggests(each.name, "code")):
                draft.maybe_categorical[name] = "by its name"
            dates.roles = {role: (role, "") for role in ("originated", "defaulted")}
            loans = features.with_columns(table.facts["originated", "defaulted"])
            bad = loans["defaulted"].is_not_null()
    return loans, *propose_plan(loans, bad, dates)


def _is_table_of_events(loans: pl.DataFrame, draft: Draft) -> bool:
    found = match_columns(loans.columns, ["type", "date"])
    if len(found) < 2 or draft.column("originated") or own_column(loans.columns, "originated"):
        return False
    return bool((loans[found["type"]].cast(pl.String).str.to_lowercase() == "originated").any())


def _refuse_tape(loans: pl.DataFrame, table: str, draft: Draft) -> None:
    """An id that the user gave, or that has its usual name, is checked as a run would check it."""
    if draft.column("id") is None or draft.id_is_guessed:
        refuse_unnamed_tape(loans, draft.column("originated"), sample_name(loans, table))


def _check(
    table: Any, reading: dict[str, str], loans: pl.DataFrame, bad: pl.Series | None, draft: Draft, is_dated: bool
) -> None:
    """Find the leaks as a run would, which also shows whether it can read the table with these settings."""
    if is_dated:
        try:
            with without_warnings("connectors", "replay", "engine"):  # The survey has given the table's.
                replay = open_source(table, SourceSettings.load(**reading, **draft.settings()))
                draft.leaks = loss_leaks_in(replay.preview()) | leaks_in(replay.preview())
            draft.contradictions = list(map(str, replay.contradictions.found()))
            for each in replay.contradictions.found():
                if each.column in replay.features:
                    draft.leaks.setdefault(each.column, "it is a second record of the outcome")
        except InputError as error:
            draft.problems.append(f"With these guesses, the table cannot be read: {error}")
    elif bad is not None and (features := draft.unused(loans.columns)):
        weight = loans[name].fill_null(0).to_numpy() if (name := draft.column("weight")) else np.ones(len(bad))
        draft.leaks = find_leaks(pl.DataFrame([loans[name] for name in features]), bad.to_numpy(), weight)
    for name in draft.leaks:
        draft.categorical.pop(name, None)
        draft.maybe_categorical.pop(name, None)


def _time_and_policy(loans: pl.DataFrame, plan: Plan, grounds: str, draft: Draft) -> Iterator[str]:
    yield from (*comment(grounds), f"horizon = {plan.horizon}", "")
    yield from comment("The first month to score. By default, the first with 12 mature months to learn from.")
    yield from (f'start = "{plan.start:%Y-%m}"' if plan.start else '# start = "YYYY-MM"', "")
    if plan.min_defaults != Plan(plan.horizon).min_defaults:
        yield from comment("The fewest defaults to build a model on. The table has few, so its models will be rough.")
        yield from (f"min_defaults = {plan.min_defaults}", "")
    yield from comment("The day up to which outcomes are known. By default, the table's last date.")
    yield from ('# as_of = "YYYY-MM-DD"', "")
    features = [name for name in draft.unused(loans.columns) if loans[name].dtype.is_numeric()]
    if amount := next((name for name in features if suggests(name, "exposure")), None):
        yield from comment("The amount lent, for the report and the expected loss. It stays a feature.")
        yield from (f"# exposure = {quoted(amount)}", "")
    yield from (*comment("When to rebuild, and on which loans: static, stm, ltm or hybrid."), 'policy = "hybrid"')


def _summary(draft: Draft) -> Iterator[str]:
    yield from (f"{role}: {quoted(name)}" for role, (name, _) in draft.roles.items())
    for setting, (value, _) in draft.values.items():
        yield f"{setting}: {value if isinstance(value, str) else ', '.join(map(quoted, value))}"
    if draft.date_numbers:
        yield draft.date_numbers
    for label, names in (("codes", draft.categorical), ("ignored", draft.ignore), ("seem to leak", draft.leaks)):
        if names:
            yield f"{label}: {', '.join(map(quoted, names))}"
