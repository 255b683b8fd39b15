"""Events, and scores, as JSON messages. A float is written with the fewest digits that read back as the same float."""

import io

import polars as pl
import polars.selectors as cs

from connectors.events import Events
from connectors.messages.features import words_put_back
from connectors.messages.format import VALUE_FIELDS, VERSIONS


def encode_rows(frame: pl.DataFrame) -> tuple[list[bytes], list[bytes]]:
    """The key, which is the loan's id, and the JSON object of each row."""
    lines = io.BytesIO()
    frame.write_ndjson(lines)
    return frame["loan_id"].cast(pl.Binary).to_list(), lines.getvalue().split(b"\n")[:-1]


def encode_events(events: Events) -> tuple[list[bytes], list[bytes]]:
    """The key and the message of each event, by date, with a day's originations before its outcomes."""
    loans = events.loans.select(pl.lit("originated").alias("type"), "loan_id", "date", "weight")
    if "originated" in events.loans:
        made = events.loans["originated"]
        loans = loans.with_columns(made, version=pl.when(made < pl.col("date")).then(VERSIONS[-1]))
    if events.features.width:
        # The shortest digits of a 32-bit float would read back as another 64-bit one.
        features = events.features.cast({cs.by_dtype(pl.Float32) | cs.decimal(): pl.Float64})
        loans = loans.with_columns(features.to_struct("features"))
    frames = [loans]
    for (kind,), outcomes in events.outcomes.sort("type", maintain_order=True).group_by("type", maintain_order=True):
        value = [pl.col("value").alias(VALUE_FIELDS[kind])] if kind in VALUE_FIELDS else []
        frames.append(outcomes.select("type", "loan_id", "date", *value))
    keys: list[bytes] = []
    messages: list[bytes] = []
    for frame in frames:
        own_keys, own = encode_rows(frame)
        keys += own_keys
        messages += words_put_back(own, events.features) if frame is loans else own
    order = pl.concat([frame["date"] for frame in frames]).to_numpy().argsort(kind="stable").tolist()
    return [keys[row] for row in order], [messages[row] for row in order]
