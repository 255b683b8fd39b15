"""A table of loans as a sample to test: its features, weights, dates, and the outcomes that are known."""

import logging
import os
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from connectors.errors import InputError
from connectors.tables import Roles, Table, read_table, refuse_if_many_rejected
from engine.drift.shift.base import Loans, aligned
from engine.settings.drift import DriftSettings
from replay.store import open_store

_DATES = ("originated", "defaulted", "closed", "resolved", "censored")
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
    names = [
        str(source) if _is_path(source) else role
        for source, role in zip(sources, ("reference", "current"), strict=False)
    ]
    tables = [_read(sources[0], settings, dated=len(sources) == 1)]
    tables += [_read(source, settings, like=_features(tables[0].frame, settings)) for source in sources[1:]]
    as_of = settings.as_of or _last_day(sources, tables, settings)
    samples = [_sample(name, table, settings, as_of) for name, table in zip(names, tables, strict=True)]
    before, now = samples[0].loans, samples[-1].loans
    if lone := sorted(set(before.features.columns) ^ set(now.features.columns)):
        _log.warning("Left out, for being in only one of the tables: %s.", ", ".join(lone))
    shared = aligned(before, now)
    if not shared[0].features.width:
        raise InputError(
            f"There is no feature to compare in {' and '.join(names)}. Check the column names and --ignore."
        )
    return [Dated(one.name, loans, one.days, one.rejected) for one, loans in zip(samples, shared, strict=False)]


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _columns(settings: DriftSettings) -> dict[str, str]:
    """The column that plays each role."""
    usual = {role: role for role in (*_DATES, "lgd")} | {"id": "loan_id"}
    return usual | {role: name for role in (*usual, "bad", "weight") if (name := getattr(settings, role, None))}


def _features(frame: pl.DataFrame, settings: DriftSettings) -> pl.DataFrame:
    return frame.drop(_columns(settings).values(), strict=False).select(~pl.selectors.temporal())


def _read(source: Any, settings: DriftSettings, *, dated: bool = False, like: pl.DataFrame | None = None) -> Table:
    """Given the reference's features as `like`, the same kinds are read, and any column may be absent."""
    columns = _columns(settings)

    def playing(*roles: str) -> tuple[str, ...]:
        return tuple(columns[role] for role in roles if role in columns)

    filled = [series for series in (() if like is None else like) if series.null_count() < len(series)]
    numbers = tuple(series.name for series in filled if series.dtype.is_numeric())
    categorical = tuple(dict.fromkeys([*settings.categorical, *(s.name for s in filled if not s.dtype.is_numeric())]))
    needed = {role for role in columns if getattr(settings, role, None)} | ({"originated"} if dated else set())
    needed |= {"lgd"} if settings.outcome == "lgd" else set()
    optional = (
        playing(*columns.keys() - needed)
        if like is None
        else (*columns.values(), *numbers, *categorical, *settings.ignore)
    )
    roles = Roles(
        text=playing("id"),
        categorical=categorical,
        dates=playing(*_DATES),
        numbers=(*playing("lgd", "weight"), *numbers),
        flags=playing("bad"),
        ignore=settings.ignore,
        optional=optional,
    )
    table = read_table(source, roles, settings.read_options())
    if settings.weight in table.frame.columns:
        weight = table.frame[str(settings.weight)]
        table = table.without((weight < 0).fill_null(True), f"'{settings.weight}' must be a number, 0 or more")
    if dated:
        table = table.without(table.frame[columns["originated"]].is_null(), f"'{columns['originated']}' is empty")
    refuse_if_many_rejected(len(table.rejected), table.frame.height + len(table.rejected), table.rejected)
    return table


def _last_day(sources: list[Any], tables: list[Table], settings: DriftSettings) -> date:
    days: list[Any] = [store.as_of for source in sources if _is_path(source) and (store := open_store(source))]
    columns = _columns(settings)
    days += [table.frame[columns[role]].max() for table in tables for role in _DATES if columns[role] in table.frame]
    return max(filter(None, days), default=date.max)


def _sample(name: str, table: Table, settings: DriftSettings, as_of: date) -> Dated:
    frame, columns = table.frame, _columns(settings)
    for first in table.rejected[:1]:
        _log.warning(
            "%s: rows left out: %s. The first is row %s: %s", name, len(table.rejected), first.position, first.reason
        )
    if dates := frame.drop(columns.values(), strict=False).select(pl.selectors.temporal()).columns:
        _log.warning("%s: dates are not tested as features: %s.", name, ", ".join(dates))
    if settings.weight in frame.columns:
        frame = frame.filter(pl.col(columns["weight"]) > 0)
    elif settings.weight:
        _log.warning("%s has no column '%s', so its loans weigh the same.", name, settings.weight)
    if settings.outcome == "lgd" and columns["lgd"] in frame:
        frame = frame.filter(pl.col(columns["lgd"]).is_not_null())
    if not frame.height:
        raise InputError(f"{name} has no loan to compare. Check the table, and the columns named by the flags.")
    present = {role: frame[column] for role, column in columns.items() if column in frame}
    loans = Loans.of(_features(frame, settings), present.get("weight"), _outcome(present, settings, as_of))
    return Dated(
        name, loans, present["originated"].to_numpy() if "originated" in present else None, len(table.rejected)
    )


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
