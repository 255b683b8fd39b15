"""A table of loans as a sample to test: its features, weights, dates, and the outcomes that are known."""

import logging
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from connectors.errors import InputError
from connectors.tables import Roles, as_source, read_table
from connectors.tables.names import missing_column
from engine.commands.drift.settings import DriftSettings
from engine.commands.samples import LoanTable
from engine.commands.sources import tape_settings, vintage_store
from engine.commands.tape_loans import tape_loans
from engine.stats.shift.base import Loans, aligned
from replay.columns import LOAN_ROLES
from replay.repeated_ids import refuse_tape

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Dated:
    """`days` holds each loan's date, if the table has one. `rejected` counts the rows that could not be used."""

    name: str
    loans: Loans
    days: np.ndarray | None
    rejected: int


def read_samples(sources: list[Any], settings: DriftSettings) -> list[Dated]:
    """The reference and the current table, with the features that they share, or one table with its dates."""
    sources = [settings.located(source) for source in sources]
    names = [_name(source, role) for source, role in zip(sources, ("reference", "current"), strict=False)]
    stores = [vintage_store(source) for source in sources]
    tables = [_read_reference(sources[0], settings, dated=len(sources) == 1)]
    features = tables[0].features(settings.feature_names, names[0])
    tables[0] = replace(tables[0], reserved=set(tables[0].table.frame.columns) - set(features.columns))
    tables += [_read_current(source, settings, features) for source in sources[1:]]
    as_of = settings.as_of or max([_last_day(tables), *(store.as_of for store in stores if store)])
    chosen = features.columns if settings.features else None
    samples = [_sample(name, table, settings, as_of, chosen) for name, table in zip(names, tables, strict=True)]
    before, now = samples[0].loans, samples[-1].loans
    if lone := sorted(set(before.features.columns) ^ set(now.features.columns)):
        log.warning("Left out, for being in only one of the tables: %s.", ", ".join(lone))
    shared = aligned(before, now)
    if not shared[0].features.width:
        raise InputError(
            f"There is no feature to compare in {' and '.join(names)}. Check the column names and --ignore."
        )
    return [replace(one, loans=loans) for one, loans in zip(samples, shared, strict=False)]


def _name(source: Any, otherwise: str) -> str:
    return otherwise if hasattr(source, "columns") else as_source(source).name


def _roles(settings: DriftSettings) -> tuple[str, ...]:
    return (*LOAN_ROLES, *(role for role in ("bad", "entered") if getattr(settings, role)))


def _read(source: Any, roles: Roles, settings: DriftSettings) -> LoanTable:
    if settings.period:
        loans, as_of = tape_loans(source, settings)
        # A tape's last day may be later than any event.
        return replace(loans, facts=loans.facts.with_columns(as_of=as_of))
    table, names = read_table(source, roles, settings.read_options()), settings.columns().names(_roles(settings))
    refuse_tape(table.frame, names, _name(source, "the table"), settings.max_rejected)
    return LoanTable.of(table, names)


def _read_reference(source: Any, settings: DriftSettings, *, dated: bool) -> LoanTable:
    settings = tape_settings(source, settings)
    loans = _read(source, settings.columns().roles(_roles(settings)), settings)
    for role, needed, fix in (
        ("originated", dated, "Name the date of origination with --originated, or give a second table."),
        ("lgd", settings.outcome == "lgd", "Name the loss with --lgd."),
    ):
        if needed and role not in loans.facts:
            raise InputError(f"{missing_column(role, loans.table.frame.columns, _name(source, 'the table'))} {fix}")
    return loans


def _read_current(source: Any, settings: DriftSettings, like: pl.DataFrame) -> LoanTable:
    """Each feature is read as the kind that it is in `like`. Any column may be absent: new loans have no outcome."""
    settings = tape_settings(source, settings)
    roles = settings.columns().roles(_roles(settings))
    filled = [series for series in like if series.null_count() < len(series)]
    numeric = tuple({*roles.numeric, *(series.name for series in filled if series.dtype.is_numeric())})
    categorical = tuple({*roles.categorical, *(series.name for series in filled if series.dtype == pl.Categorical)})
    every = (*roles.text, *categorical, *roles.dates, *roles.numbers, *numeric, *roles.flags, *roles.ignore)
    return _read(source, replace(roles, numeric=numeric, categorical=categorical, optional=every), settings)


def _last_day(tables: list[LoanTable]) -> date:
    columns = [series for table in tables for series in table.facts if series.dtype == pl.Date]
    days: list[Any] = [series.filter(series <= date.today()).max() for series in columns]
    return max(filter(None, days), default=date.today())


def _loss_is_known(facts: pl.DataFrame, as_of: date | None) -> pl.Series:
    """By `as_of`, if one is given. A loss is known when its workout ends, or with no such dates at the default."""
    known = facts["lgd"].is_not_null()
    dated_by = [role for role in ("resolved", "defaulted") if role in facts and facts[role].count()]
    return known & (facts[dated_by[0]] <= as_of).fill_null(False) if as_of and dated_by else known


def _sample(name: str, loans: LoanTable, settings: DriftSettings, as_of: date, chosen: list[str] | None) -> Dated:
    if "originated" in loans.facts:
        loans = loans.without(loans.facts["originated"].is_null(), f"'{settings.originated or 'originated'}' is empty")
    if settings.weight and "weight" not in loans.facts:
        log.warning("%s has no column '%s', so its loans weigh the same.", name, settings.weight)
    loans = loans.with_sound_weights(settings.weight).usable(settings.max_rejected)
    rejected = loans.table.rejected
    if rejected:
        first = min(rejected, key=lambda row: row.position)
        log.warning("%s: rows left out: %s. The first is row %s: %s", name, len(rejected), first.position, first.reason)
    if settings.outcome == "lgd" and "lgd" in loans.facts:
        loans = loans.where(_loss_is_known(loans.facts, settings.as_of))
    if not loans.facts.height:
        raise InputError(f"{name} has no loan to compare. Check the table, and the columns named by the flags.")
    facts, features = loans.facts.to_dict(), loans.features()
    outcome, counted = facts.get(settings.outcome), None
    if settings.outcome == "default":
        # A flag has no date, so only --as-of can say that it is not yet final.
        outcome, counted = loans.outcomes(settings, settings.as_of if "bad" in facts else as_of) or (None, None)
    features = features[[column for column in chosen if column in features]] if chosen else features
    tested = Loans.of(features, facts.get("weight"), None if outcome is None else outcome.cast(pl.Float64))
    return Dated(
        name,
        replace(tested, counted=counted),
        facts["originated"].to_numpy() if "originated" in facts else None,
        len(rejected),
    )
