"""A table with a row per loan, as events."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from connectors.events import OUTCOME_SCHEMA, Events
from connectors.tables import Table
from replay.columns import OUTCOME_DATES
from replay.months import months_later
from replay.rows import DAYS_ZERO, loans_of, outcomes_of, without, without_unusable


def loan_events(
    table: Table,
    names: dict[str, str],
    features: list[str],
    horizon: int,
    workout: int,
    month_ends: bool = True,
    protected: Sequence[str] = (),
) -> Events:
    """`names` gives the table's column for each role that it has. A bad row is rejected whole, as one event.

    A `bad` flag is known when the horizon ends. A loss with no date is known `workout` months after the default.
    """
    originated = names["originated"]
    table = without_unusable(table, names, originated, pl.lit(True))
    too_early = "'{}' is before '{}'. Correct the date, or leave it empty if it never happened."
    outcome_columns = [names[role] for role in OUTCOME_DATES if role in names]
    table = without(
        table, [(pl.col(name) < pl.col(originated), too_early.format(name, originated)) for name in outcome_columns]
    )

    days = {role: pl.col(names[role]) for role in OUTCOME_DATES if role in names}
    if "bad" in names:
        horizon_end = months_later(pl.col(originated), horizon, month_ends)
        days["defaulted"] = pl.when(pl.col(names["bad"])).then(horizon_end)
        days["indeterminate"] = pl.when(pl.col(names["bad"]).is_null()).then(horizon_end)
    if "lgd" in names:
        ended = days.get("resolved", months_later(days["defaulted"], workout, month_ends))
        days["resolved"] = pl.when(pl.col(names["lgd"]).is_not_null()).then(ended)
    else:
        days.pop("resolved", None)
    if "entered" in names:
        # What befell a loan before it came into view became known only then.
        entered = pl.col(names["entered"])
        days = {kind: pl.when(day < entered).then(entered).otherwise(day) for kind, day in days.items()}

    frame, origin = table.frame, table.origin
    ids = frame[names["loan_id"]] if "loan_id" in names else _made_up_ids(frame, names, features, days, protected)
    outcomes = [
        outcomes_of(frame, origin, ids, pl.lit(kind), day, pl.col(names["lgd"]) if kind == "resolved" else pl.lit(None))
        for kind, day in days.items()
    ]
    return Events(
        loans_of(frame, origin, ids, originated, names),
        frame.drop(name for name in frame.columns if name not in features),
        pl.concat([pl.DataFrame(schema=OUTCOME_SCHEMA), *outcomes]),
        table.rejected,
    )


def without_stand_ins(table: Table, names: dict[str, str]) -> Table:
    """An outcome on a program's day zero, before the loan was made, is one that has not happened."""
    days = [names[role] for role in OUTCOME_DATES if role in names]
    days = [name for name in days if table.frame[name].min() in DAYS_ZERO]
    is_zero = pl.col(days).is_in(DAYS_ZERO) & (pl.col(days) < pl.col(names["originated"]))
    return replace(table, frame=table.frame.with_columns(pl.when(~is_zero).then(pl.col(days)))) if days else table


def _made_up_ids(
    frame: pl.DataFrame, names: dict[str, str], features: list[str], days: dict[str, pl.Expr], protected: Sequence[str]
) -> pl.Series:
    """The origination date and a number. Loans are numbered by their contents, so the order of rows changes nothing."""
    originated = pl.col(names["originated"])
    contents = [
        pl.col(name) if frame.schema[name].is_numeric() else pl.col(name).cast(pl.String)
        for name in sorted({*features} - {*protected})
    ]
    # Ids decide which loans are sampled, so a protected column orders only loans that are otherwise alike.
    last = [pl.col(name).cast(pl.String) for name in protected if name in features]
    weight = [pl.col(names[role]) for role in ("weight", "entered") if role in names]
    place = pl.arg_sort_by([originated, *contents, *weight, *days.values(), *last], nulls_last=True).arg_sort()
    return frame.select(pl.format("{}#{}", originated, place.rank("ordinal").over(originated))).to_series()
