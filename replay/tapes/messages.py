"""A tape's rows as snapshot messages."""

from datetime import date

import polars as pl
import polars.selectors as cs

from connectors.messages.encoding import encode_rows
from connectors.messages.features import words_put_back
from replay.tapes.rows import Rows

SNAPSHOT = "snapshot"
#: A message's field for each of a tape's roles.
SNAPSHOT_FIELDS = {
    **{role: role for role in ("loan_id", "date", "originated", "weight", "balance", "status")},
    **{role: role for role in ("defaulted", "closed", "censored", "resolved", "lgd")},
    "arrears": "days_past_due",
}


def encode_snapshots(month: date, rows: Rows) -> tuple[list[bytes], list[bytes]]:
    """The key and the message of each row that became known in a month, by date."""
    facts = rows.facts
    if "unknown" in facts and "arrears" not in facts:
        facts = facts.with_columns(status=pl.when("unknown").then(pl.lit("XX")))
    frame = facts.select(pl.lit(SNAPSHOT).alias("type"), **{f: r for r, f in SNAPSHOT_FIELDS.items() if r in facts})
    if (restated := facts["date"] < month).any():
        frame = frame.with_columns(known=pl.when(restated).then(pl.max_horizontal(pl.max("date"), pl.lit(month))))
    if rows.features.width:
        # The shortest digits of a 32-bit float would read back as another 64-bit one.
        frame = frame.with_columns(rows.features.cast({cs.by_dtype(pl.Float32): pl.Float64}).to_struct("features"))
    keys, messages = encode_rows(frame)
    messages = words_put_back(messages, rows.features)
    days = frame["known"].fill_null(frame["date"]) if "known" in frame else frame["date"]
    places = days.to_numpy().argsort(kind="stable").tolist()
    return [keys[at] for at in places], [messages[at] for at in places]
