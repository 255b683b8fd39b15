"""The quick way to parse: a batch in which every message has only known fields, each of its known type.

Arrow's parser makes no Python object for a value. On any surprise it gives up, and `parsing` reads the batch.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from connectors.messages.format import MAX_BYTES, NUMBER_FIELDS, TEXT_FIELDS

# Below this, Arrow's fixed cost outweighs its speed.
LEAST_MESSAGES = 200


def parse_regular(
    payloads: Sequence[Any], kinds: Mapping[str, bool | None]
) -> tuple[pl.DataFrame, pl.DataFrame] | None:
    """Each message's fields, and its features. `kinds` is True for categories, False for numbers, None for nulls."""
    if len(payloads) < LEAST_MESSAGES or not kinds or not all(payloads) or not (lines := _lines(payloads)):
        return None
    import pyarrow as pa
    from pyarrow import json

    types = {True: pa.string(), False: pa.float64(), None: pa.null()}
    schema = dict.fromkeys(TEXT_FIELDS, pa.string()) | dict.fromkeys(NUMBER_FIELDS, pa.float64())
    schema["features"] = pa.struct({name: types[kind] for name, kind in kinds.items()})
    options = json.ParseOptions(pa.schema(schema), unexpected_field_behavior="error")
    try:
        table = json.read_json(pa.BufferReader(lines), json.ReadOptions(block_size=2 * MAX_BYTES), options)
        table.validate(full=True)  # The parser does not check that text is UTF-8.
    except pa.ArrowException:
        return None
    fields = pl.DataFrame([pl.Series(name, table[name]) for name in (*TEXT_FIELDS, *NUMBER_FIELDS)])
    columns = zip(kinds, table["features"].flatten(), strict=True)
    features = pl.DataFrame({name: pl.Series(values) for name, values in columns if kinds[name] is not None})
    numbers = (column for column in (*fields, *features) if column.dtype == pl.Float64)
    # The parser takes NaN and Infinity, which JSON does not have.
    if table.num_rows != len(payloads) or not all(column.is_finite().all() for column in numbers):
        return None
    return fields, features


def _lines(payloads: Sequence[bytes]) -> bytes | None:
    """The messages joined, if each is in braces. No object can then span two, so a count of rows shows one in each."""
    sizes = np.fromiter(map(len, payloads), np.int64, len(payloads))
    lines = b"\n".join(payloads)
    data, ends = np.frombuffer(lines, np.uint8), np.cumsum(sizes + 1) - 1
    braced = (data[ends - sizes] == ord("{")).all() and (data[ends - 1] == ord("}")).all()
    return lines if braced and sizes.max() <= MAX_BYTES else None
