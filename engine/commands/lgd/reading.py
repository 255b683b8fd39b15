"""Reading a user's table of defaults to learn from."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.errors import InputError
from connectors.tables import Roles, Table, as_source, read_table, refuse_if_many_rejected, warn_of_rejected
from engine.commands.samples import LoanTable
from engine.commands.sources import tape_settings
from engine.commands.tape_loans import tape_loans
from engine.core.settings.lgd import DefaultsSettings
from engine.core.settings.source import LoanColumns
from engine.models.leaks import refuse_leaks, warn_of_ids_and_dates
from engine.models.loss.dates import AGE, CALENDAR, recency, time_features
from engine.models.loss.defaults import Defaults
from engine.models.loss.leaks import find_loss_leaks
from replay.months import months_later
from replay.repeated_ids import refuse_repeated_ids, repeating_id
from replay.rows import weight_check, without

USUAL_NAMES = {"id": "loan_id"} | {
    role: role for role in ("originated", "defaulted", "resolved", "closed", "censored", "lgd", "weight")
}


@dataclass(frozen=True)
class History:
    """Defaults, in order of default where there are dates. `known` is the day on which each loss became known."""

    loans: Defaults
    defaulted: NDArray[np.datetime64] | None
    known: NDArray[np.datetime64] | None
    account: dict[str, Any]

    def to_learn_from(self, rows: NDArray[np.integer], half_life: float | None) -> Defaults:
        loans = self.loans.take(rows)
        if half_life is None:
            return loans
        if self.known is None:
            raise InputError("--lgd-half-life needs the date of each default. Name its column with --defaulted.")
        return replace(loans, weight=loans.weight * recency(self.known[rows], half_life))


def named_columns(settings: LoanColumns) -> dict[str, str]:
    """The column that the user named for each role."""
    return {role: name for role in USUAL_NAMES if (name := getattr(settings, role, None))}


def read_defaults(
    source: Any, settings: DefaultsSettings, *, dated: bool = False, optional: Collection[str] = ()
) -> History:
    """The loans whose workout has ended. Other rows are counted and left out."""
    source = settings.located(source)
    whole, column, reserved = _read(source, settings, optional)
    if (dated or settings.calendar) and "defaulted" not in column:
        raise InputError(f"{label(source)} needs the date of each default. Name its column with --defaulted.")
    _refuse_tape(whole, column, label(source), settings.max_rejected)
    ended = _ended_workouts(LoanTable.of(whole, column), column).usable(settings.max_rejected)
    account = account_for(ended.table, whole)
    # The identifier breaks ties, so that the order of the file's rows changes nothing.
    order = [column[role] for role in ("defaulted", "id") if role in column]
    frame = ended.table.frame.sort(order, maintain_order=True) if order else ended.table.frame
    if not frame.height:
        raise InputError(f"{label(source)} has no ended workout with a weight above zero. Check the dates and weights.")
    originated, defaulted = loan_dates(frame, column)
    features = replace(ended, table=replace(ended.table, frame=frame), reserved=reserved).features().to_dict()
    derived = time_features(originated, defaulted)
    for name in (*([AGE] if settings.age else ()), *(CALENDAR if settings.calendar else ())):
        if derived[name].count():
            features.setdefault(name, derived[name].alias(name))
    lgd, weight = frame[column["lgd"]].to_numpy(), frame[column["weight"]] if "weight" in column else None
    account |= {"used": frame.height, "raised_to_zero": int((lgd < 0).sum()), "lowered_to_one": int((lgd > 1).sum())}
    loans = Defaults.of(pl.DataFrame([features[name] for name in sorted(features)]), lgd, weight)
    given = loans.features.drop(AGE, *CALENDAR, strict=False)
    refuse_leaks(find_loss_leaks(given, loans.lgd), settings.accept, known="the default")
    warn_of_ids_and_dates(given, settings.accept)
    if "defaulted" not in column:
        return History(loans, None, None, account)
    known = frame[column["resolved"]] if "resolved" in column else months_later(defaulted, settings.workout)
    return History(loans, defaulted.to_numpy(), known.to_numpy(), account)


def label(source: Any) -> str:
    return "The data frame" if hasattr(source, "columns") else as_source(source).name


def loan_dates(frame: pl.DataFrame, column: Mapping[str, str]) -> tuple[pl.Series, pl.Series]:
    """The dates of origination and of default; null where the table has no such column."""
    none = pl.Series(dtype=pl.Date).clear(frame.height)
    originated, defaulted = (frame[column[role]] if role in column else none for role in ("originated", "defaulted"))
    return originated, defaulted


def without_faults(table: Table, column: Mapping[str, str]) -> Table:
    if "weight" in column:
        table = without(table, [weight_check(column["weight"])])
    for first, then in (("originated", "defaulted"), ("defaulted", "resolved")):
        if first in column and then in column:
            early = table.frame[column[then]] < table.frame[column[first]]
            table = table.without(early, f"Its '{column[then]}' is before its '{column[first]}'. Correct the dates.")
    return table


def account_for(table: Table, whole: Table) -> dict[str, Any]:
    """The number of rows read, and those rejected, of which it warns."""
    warn_of_rejected(table.rejected)
    return {"rows": whole.frame.height + len(whole.rejected), "rejected": [asdict(row) for row in table.rejected]}


def _read(source: Any, settings: DefaultsSettings, optional: Collection[str]) -> tuple[Table, dict[str, str], set[str]]:
    """The table, the column that serves each role in it, and the names that are never features."""
    if tape_settings(source, settings).period:
        return _read_tape(source, settings)
    named = named_columns(settings)
    column = {role: name for role, name in USUAL_NAMES.items() if name not in (*settings.ignore, *named.values())}
    column = {"lgd": "lgd"} | column | named

    def of(*roles: str) -> list[str]:
        return [column[role] for role in roles if role in column]

    roles = Roles(
        text=of("id"),
        categorical=settings.categorical,
        numeric=settings.numeric,
        dates=of("originated", "defaulted", "resolved"),
        numbers=of("lgd", "weight"),
        ignore=[*of("closed", "censored"), *settings.ignore],
        optional=[*of(*column.keys() - named.keys() - {"lgd"}), *optional],
    )
    table = read_table(source, roles, settings.read_options())
    used = {role: name for role, name in column.items() if name in table.frame.columns and table.frame[name].count()}
    if "lgd" not in used:
        refuse_if_many_rejected(len(table.rejected), len(table.rejected), table.rejected)
        raise InputError(f"{label(source)} holds no losses. Name the column that has them with --lgd.")
    return table, used, set(column.values())


def _read_tape(source: Any, settings: DefaultsSettings) -> tuple[Table, dict[str, str], set[str]]:
    loans, _ = tape_loans(source, settings)
    if "lgd" not in loans.facts:
        raise InputError(f"{label(source)} holds no losses of defaulted loans. Name their column with --lgd.")
    column = {role: USUAL_NAMES[role] for role in ("id", "originated", "defaulted", "resolved", "lgd", "weight")}
    frame = loans.table.frame.with_columns(loans.facts.select(*column.values()))
    return replace(loans.table, frame=frame), column, set(column.values())


def _ended_workouts(loans: LoanTable, column: Mapping[str, str]) -> LoanTable:
    ends = [pl.col(role).is_not_null() for role in ("lgd", "resolved") if role in column]
    ended = loans.where(loans.facts.select(pl.all_horizontal(ends)).to_series())
    loans = LoanTable.of(without_faults(ended.table, column), column)
    if "id" in column:
        again = ~loans.facts.select(
            pl.struct(role for role in ("id", "defaulted") if role in column).is_first_distinct()
        ).to_series()
        loans = loans.without(
            again & loans.facts["id"].is_not_null(), "An earlier row holds the same default. Remove one."
        )
    if "defaulted" not in column:
        return loans
    return loans.without(loans.facts["defaulted"].is_null(), "It has a loss but no date of default. Add the date.")


def _refuse_tape(whole: Table, column: Mapping[str, str], source: str, most: float) -> None:
    """A loan may default twice, so it is its id and its date of default that must not repeat."""
    if "id" in column:
        refuse_repeated_ids(whole.frame, [column[role] for role in ("id", "defaulted") if role in column], source, most)
    elif name := repeating_id(whole.frame, column.get("originated")):
        refuse_repeated_ids(whole.frame, [name, *filter(None, [column.get("defaulted")])], source, most)
