"""A table with a row per event, as events."""

import polars as pl

from connectors.events import EVENT_TYPES, Events
from connectors.tables import Table
from replay.rows import loans_of, outcomes_of, without, without_unusable


def table_events(table: Table, names: dict[str, str], features: list[str]) -> Events:
    """`names` gives the table's column for each role that it has."""
    spellings = table.frame[names["type"]].unique().drop_nulls().cast(pl.String)

    def of_type(wanted: str) -> pl.Expr:
        own = spellings.filter(spellings.str.strip_chars().str.to_lowercase() == wanted).to_list()
        return pl.col(names["type"]).is_in(own).fill_null(False)

    def number(role: str) -> pl.Expr:
        return pl.col(names[role]) if role in names else pl.lit(None, pl.Float64)

    known = pl.any_horizontal(of_type(each) for each in EVENT_TYPES)
    table = without(
        table,
        [
            (~known, f"'{names['type']}' is not an event's type. Write one of: {', '.join(EVENT_TYPES)}."),
            (
                of_type("status") & ~(number("days_past_due") >= 0).fill_null(False),
                "A status event needs 'days_past_due', of zero or more.",
            ),
            (of_type("resolved") & number("lgd").is_null(), "A resolved event needs 'lgd'. Give the loss as a share."),
        ],
    )
    weight = names.get("weight")
    if weight:
        # An event's weight is optional.
        table = Table(table.frame.with_columns(pl.col(weight).fill_null(1.0)), table.origin, table.rejected)
    table = without_unusable(table, names, names["date"], of_type("originated"))

    frame, origin, ids = table.frame, table.origin, table.frame[names["loan_id"]]
    kind = pl.coalesce(pl.when(of_type(each)).then(pl.lit(each)) for each in EVENT_TYPES[1:])
    value = pl.when(of_type("status")).then(number("days_past_due")).when(of_type("resolved")).then(number("lgd"))
    is_loan = frame.select(of_type("originated")).to_series()
    return Events(
        loans_of(frame, origin, ids, names["date"], names).filter(is_loan),
        frame.drop(name for name in frame.columns if name not in features).filter(is_loan),
        outcomes_of(frame, origin, ids, kind, pl.when(~of_type("originated")).then(names["date"]), value),
        table.rejected,
    )
