"""Guessing when each loan began, and what became of it."""

from __future__ import annotations

import polars as pl

from connectors.tables.cells import tally
from connectors.tables.flags import read_spellings
from engine.commands.init.draft import Draft
from engine.commands.init.origination import NEARLY_ALL, guess_origination, share
from engine.core.settings.writing import quoted
from replay.hints import own_column, suggests

_FEW_STATUSES = 12
_MEANINGS = {
    "defaulted": "The date on which a default became known",
    "closed": "The date of repayment",
    "resolved": "The date on which the workout ended",
    "censored": "The date from which the outcome cannot be seen",
}


def guess_dates(loans: pl.DataFrame, draft: Draft) -> None:
    dates = [column for column in loans if column.dtype == pl.Date and column.count()]
    if not draft.column("originated"):
        guess_origination(dates, draft)
    if originated := draft.column("originated"):
        later = [each for each in dates if share(each >= loans[originated]) >= NEARLY_ALL]
        for role in ("defaulted", "resolved", "censored", "closed"):
            if not draft.column(role) and not (role == "defaulted" and draft.column("bad")):
                _guess_event(role, [each for each in later if draft.unused([each.name])], loans, draft)
    draft.ignore |= dict.fromkeys(draft.unused([each.name for each in dates]), "a date, which cannot be a feature")


def _guess_event(role: str, later: list[pl.Series], loans: pl.DataFrame, draft: Draft) -> None:
    name = own_column([each.name for each in later], role)
    # A date that every loan has is a plan or a record-keeping date, unless all of the loans have ended.
    partial = [each for each in later if role == "closed" or share(each.is_not_null()) < NEARLY_ALL]
    partial = [each for each in partial if suggests(each.name, role) or not suggests(each.name, "no event")]
    named = [each for each in partial if suggests(each.name, role)]
    nameless = [each for each in partial if not any(suggests(each.name, other) for other in _MEANINGS)]
    defaults = loans[own] if (own := draft.column("defaulted")) else None
    if role == "defaulted":
        fitting = [each for each in nameless if not any(_follows(each, other) for other in partial)]
        fitting = named or [each for each in fitting if share(each.is_not_null()) < 0.6]
        fitting = [each for each in fitting if _has_aftermath(each, loans)] or fitting
    elif role == "resolved":
        fitting = [each for each in (*named, *nameless) if defaults is not None and _follows(each, defaults)]
    elif role == "closed" and defaults is not None:
        fitting = named or [each for each in nameless if share(defaults.filter(each.is_not_null()).is_null()) > 0.99]
    else:
        fitting = named
    if fitting and not name:
        name = (max if role == "closed" else min)(fitting, key=pl.Series.count).name
    if name:
        filled = share(loans[name].is_not_null())
        doubt = "" if suggests(name, role) else " Its name does not say so: check this one."
        draft.roles[role] = name, f"{_MEANINGS[role]}: {filled:.1%} of rows have one, after their origination.{doubt}"


def _follows(later: pl.Series, earlier: pl.Series) -> bool:
    """Whether one event happens only to loans that have had the other."""
    known = later.is_not_null()
    return later.name != earlier.name and share((later >= earlier).filter(known).fill_null(False)) >= NEARLY_ALL


def _has_aftermath(event: pl.Series, loans: pl.DataFrame) -> bool:
    """Whether some figure or date is filled in only after this event, as losses and workouts are after a default."""
    others = (each for each in loans if each.name != event.name and each.dtype != pl.Categorical)
    return any(share(event.filter(each.to_physical() != 0).is_not_null()) >= NEARLY_ALL for each in others)


def guess_flag(loans: pl.DataFrame, draft: Draft) -> None:
    """With no date of default, the outcome is a column of two values: one named like it, or else the first or last."""
    if draft.column("defaulted") or draft.column("bad"):
        return
    free = draft.unused(loans.columns)
    flags = {name: flag for name in free if (flag := _as_flag(loans[name])) is not None}
    named = [name for name in flags if suggests(name, "bad") or suggests(name, "status")]
    statuses = [name for name in free if suggests(name, "status") and 2 <= loans[name].n_unique() <= _FEW_STATUSES]
    at_edge = [] if statuses else [name for name in (*free[-1:], *free[:1]) if name in flags]
    fitting = [name for name in reversed(named) if not suggests(name, "good")] or at_edge
    if fitting and not suggests(fitting[0], "good"):
        name = max(fitting, key=lambda each: own_column([each], "bad") is not None)
        grounds = f"The flag of a bad loan, by its {'name' if named else 'place'}: {share(flags[name]):.1%} have it."
        doubt = " That is a lot: check that it does not mark the good ones." * (share(flags[name]) > 0.4)
        draft.roles["bad"] = name, f"{grounds}{doubt} A date of default, as `defaulted`, would be better."
        return
    advice = "Add a column with the date of default, or with 1 for a bad loan, and name it with --defaulted or --bad."
    if status := next(iter([*statuses, *(name for name in flags if suggests(name, "good"))]), None):
        draft.ignore[status] = "seems to be the outcome, but not as 1 for a bad loan"
        advice = f"{quoted(status)} may hold it in another form. {advice}"
    draft.problems.append(f"No outcome was found. {advice}")


def bad_loans(loans: pl.DataFrame, draft: Draft) -> pl.Series | None:
    """Whether each loan ever defaulted."""
    if name := draft.column("defaulted"):
        return loans[name].is_not_null()
    flag = _as_flag(loans[name]) if (name := draft.column("bad")) else None
    return None if flag is None else flag.fill_null(False)


def _as_flag(column: pl.Series) -> pl.Series | None:
    if column.drop_nulls().n_unique() != 2 or column.dtype == pl.Date:
        return None
    text = column.cast(pl.String)
    spellings = read_spellings(tally(text))
    if set(spellings["flag"]) != {True, False}:
        return None
    return text.replace_strict(spellings["text"], spellings["flag"], default=None)
