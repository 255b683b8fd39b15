"""A table of loans as a sample to test: its features, weights, dates, and the outcomes that are known."""

import logging
import os
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from connectors.errors import InputError
from connectors.tables import Table, match_columns, read_table, refuse_if_many_rejected
from connectors.tables.names import missing_column
from engine.commands.drift.settings import DriftSettings
from engine.stats.shift.base import Loans, aligned
from replay.columns import LOAN_ROLES
from replay.store import open_store

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Dated:
    """`days` holds each loan's date, if the table has one. `rejected` counts the rows that could not be used."""

    name: str
    loans: Loans
    days: np.ndarray | None
    rejected: int


def read_samples(sources: list[Any], settings: DriftSettings) -> list[Dated]:
    """The reference and the current table, with the features that they share, or one table with its dates."""
    names = [_name(source, role) for source, role in zip(sources, ("reference", "current"), strict=False)]
    stores = [open_store(source) if _is_path(source) else None for source in sources]
    tables = [_read_reference(sources[0], settings, dated=len(sources) == 1)]
    features = _others(tables[0].frame, settings)
    chosen = _chosen(features, sources[0], settings)
    tables += [_read_current(source, settings, features[chosen] if chosen else features) for source in sources[1:]]
    as_of = settings.as_of or max([_last_day(tables, settings), *(store.as_of for store in stores if store)])
    samples = [_sample(name, table, settings, as_of, chosen) for name, table in zip(names, tables, strict=True)]
    before, now = samples[0].loans, samples[-1].loans
    if lone := sorted(set(before.features.columns) ^ set(now.features.columns)):
        _log.warning("Left out, for being in only one of the tables: %s.", ", ".join(lone))
    shared = aligned(before, now)
    if not shared[0].features.width:
        raise InputError(
            f"There is no feature to compare in {' and '.join(names)}. Check the column names and --ignore."
        )
    return [replace(one, loans=loans) for one, loans in zip(samples, shared, strict=False)]


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _name(source: Any, otherwise: str) -> str:
    return str(source) if _is_path(source) else otherwise


def _roles(settings: DriftSettings) -> tuple[str, ...]:
    return (*LOAN_ROLES, "bad") if settings.bad else LOAN_ROLES


def _present(frame: pl.DataFrame, settings: DriftSettings) -> dict[str, pl.Series]:
    """The column for each role that the table has."""
    return {role: frame[name] for role, name in settings.columns().names(_roles(settings)).items() if name in frame}


def _others(frame: pl.DataFrame, settings: DriftSettings) -> pl.DataFrame:
    return frame.drop(series.name for series in _present(frame, settings).values())


def _read_reference(source: Any, settings: DriftSettings, *, dated: bool) -> Table:
    table = read_table(source, settings.columns().roles(_roles(settings)), settings.read_options())
    present = _present(table.frame, settings)
    for role, needed, fix in (
        ("originated", dated, "Name the date of origination with --originated, or give a second table."),
        ("lgd", settings.outcome == "lgd", "Name the loss with --lgd."),
    ):
        if needed and role not in present:
            raise InputError(f"{missing_column(role, table.frame.columns, _name(source, 'the table'))} {fix}")
    return table


def _read_current(source: Any, settings: DriftSettings, like: pl.DataFrame) -> Table:
    """Each feature is read as the kind that it is in `like`. Any column may be absent: new loans have no outcome."""
    roles = settings.columns().roles(_roles(settings))
    filled = [series for series in like if series.null_count() < len(series)]
    numbers = (*roles.numbers, *(series.name for series in filled if series.dtype.is_numeric()))
    categorical = tuple({*roles.categorical, *(series.name for series in filled if series.dtype == pl.Categorical)})
    every = (*roles.text, *categorical, *roles.dates, *numbers, *roles.flags, *roles.ignore)
    roles = replace(roles, numbers=numbers, categorical=categorical, optional=every)
    return read_table(source, roles, settings.read_options())


def _chosen(features: pl.DataFrame, source: Any, settings: DriftSettings) -> list[str]:
    wanted = settings.feature_names
    found = match_columns(features.columns, wanted)
    for name in (name for name in wanted if name not in found):
        raise missing_column(name, features.columns, _name(source, "the table"))
    return list(found.values())


def _last_day(tables: list[Table], settings: DriftSettings) -> date:
    columns = [series for table in tables for series in _present(table.frame, settings).values()]
    days: list[Any] = [series.filter(series <= date.today()).max() for series in columns if series.dtype == pl.Date]
    return max(filter(None, days), default=date.today())


def _sample(name: str, table: Table, settings: DriftSettings, as_of: date, chosen: list[str]) -> Dated:
    if (days := _present(table.frame, settings).get("originated")) is not None:
        table = table.without(days.is_null(), f"'{days.name}' is empty")
    if (weight := _present(table.frame, settings).get("weight")) is not None:
        table = table.without((weight < 0).fill_null(True), f"'{weight.name}' must be a number, 0 or more")
    elif settings.weight:
        _log.warning("%s has no column '%s', so its loans weigh the same.", name, settings.weight)
    frame, rejected = table.frame, table.rejected
    refuse_if_many_rejected(len(rejected), frame.height + len(rejected), rejected, settings.max_rejected)
    for first in sorted(rejected, key=lambda row: row.position)[:1]:
        _log.warning(
            "%s: rows left out: %s. The first is row %s: %s", name, len(rejected), first.position, first.reason
        )

    present = _present(frame, settings)
    if "weight" in present:
        frame = frame.filter(pl.col(present["weight"].name) > 0)
    if settings.outcome == "lgd" and "lgd" in present:
        frame = frame.drop_nulls(present["lgd"].name)
    if not frame.height:
        raise InputError(f"{name} has no loan to compare. Check the table, and the columns named by the flags.")
    present, features = _present(frame, settings), _others(frame, settings)
    if chosen:
        features = features[[column for column in chosen if column in features]]
    if dates := features.select(pl.selectors.temporal()).columns:
        _log.warning("%s: dates are not tested as features: %s.", name, ", ".join(dates))
    loans = Loans.of(features.drop(dates), present.get("weight"), _outcome(present, settings, as_of))
    return Dated(name, loans, present["originated"].to_numpy() if "originated" in present else None, len(rejected))


def _outcome(present: dict[str, pl.Series], settings: DriftSettings, as_of: date) -> pl.Series | None:
    if settings.outcome != "default":
        return present.get(settings.outcome)
    if "bad" in present:
        bad, has_horizon = present["bad"], settings.as_of is not None and "originated" in present
    elif "defaulted" in present:
        bad, has_horizon = present["defaulted"].is_not_null(), "originated" in present
    else:
        return None
    if not has_horizon:
        return bad.cast(pl.Float64)
    end = present["originated"].dt.offset_by(f"{settings.horizon}mo")
    if "bad" not in present:
        bad &= present["defaulted"] <= end
    # A young loan's early default is left out with its vintage, or the vintage would look all bad.
    known = end <= as_of
    if "censored" in present:
        known &= bad | (present["censored"] >= end).fill_null(True)
    return pl.select(pl.when(known).then(bad.cast(pl.Float64))).to_series()
