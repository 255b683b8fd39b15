"""JSON Lines, and a JSON list of objects. Nested objects become columns."""

import re
from collections.abc import Iterator
from functools import lru_cache
from io import BytesIO
from itertools import islice
from typing import Any

import orjson
import polars as pl

from connectors.errors import InputError
from connectors.events import Rejection
from connectors.tables.cells import Cells, Point
from connectors.tables.header import empty
from connectors.tables.limits import MAX_NESTING, check_cells, check_columns, nested_too_deeply
from connectors.tables.names import check_names, column_key, nested_name
from connectors.tables.table import Table, check_rejected, origin_of

_BATCH_ROWS = 20_000
_NOT_FINITE = re.compile(rb'("(?:[^"\\]|\\.)*+"?)|NaN|-?Infinity')
_START = re.compile(rb'\s*(\[\s*)?\{\s*["}]')


def is_json(data: bytes, source: str) -> bool:
    return _START.match(data) is not None or re.search(r"\.(jsonl|ndjson)(\.\w+)?$", source.lower()) is not None


def read_json_lines(data: bytes, source: str) -> Cells:
    rejected: list[Rejection] = []
    rows = _rows(data, source, rejected)
    columns: dict[str, Any] = {}
    frames, positions, lines = [], [], data.count(b"\n")
    while batch := list(islice(rows, _BATCH_ROWS)):
        for position, row in batch:
            positions.append(position)
            if not row.keys() <= columns.keys():
                columns |= dict.fromkeys(row, pl.String)
                check_columns(len(columns), source)
        check_cells(max(lines, len(positions)), len(columns), source)
        frames.append(pl.from_dicts([row for _, row in batch], schema=columns, strict=False))
    check_names(columns, source)
    if not frames:
        if rejected:
            raise InputError(f"{source} holds no usable line. Row {rejected[0].position}: {rejected[0].reason}")
        raise empty(source)
    return Cells(
        Table(pl.concat(frames, how="diagonal"), origin_of(source, pl.Series(positions)), rejected), Point.STORED
    )


def _rows(data: bytes, source: str, rejected: list[Rejection]) -> Iterator[tuple[int, dict[str, Any]]]:
    """The good rows, flat, with their positions. The others are added to `rejected`."""
    for position, line in enumerate(_lines(data, source), 1):
        if not line.strip():
            continue
        row: dict[str, Any] = {}
        try:
            record = _loads(line)
            reason = flatten(record, "", row, 1) if isinstance(record, dict) and record else "It is not a JSON object."
        except orjson.JSONDecodeError as error:
            reason = f"It is not valid JSON: {error.msg}, at character {error.colno}."
        except RecursionError:
            raise nested_too_deeply(f"{source}, row {position},") from None
        if reason:
            reason += ' Write each row as {"name": value, ...} on a line of its own.'
            rejected.append(Rejection(source, position, reason, line.decode().rstrip("\n")))
            check_rejected(len(rejected), position, rejected)
        elif row:
            yield position, row


def _lines(data: bytes, source: str) -> Iterator[bytes]:
    start = _START.match(data)
    if not (start and start[1]):
        return BytesIO(data)
    try:
        return map(orjson.dumps, _loads(data))
    except orjson.JSONDecodeError as error:
        raise InputError(f"{source} is not valid JSON: {error}. Mend it, or export it again.") from error
    except (RecursionError, orjson.JSONEncodeError):
        raise nested_too_deeply(source) from None


def _loads(text: bytes) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        if "depth" in error.msg:
            raise RecursionError from error
        if b"NaN" not in text and b"Infinity" not in text:
            raise
    # Python's own writer spells missing numbers so, against the standard.
    return orjson.loads(_NOT_FINITE.sub(lambda match: match[1] or b"null", text))


def flatten(record: dict[str, Any], parent: str, row: dict[str, Any], depth: int) -> str | None:
    """Add a record's values to `row`; returns the fault, if it has one."""
    if depth > MAX_NESTING:
        raise RecursionError
    for key, value in record.items():
        name = _column(parent, key)
        if type(value) is dict:
            if fault := flatten(value, name, row, depth + 1):
                return fault
        elif name in row:
            return f"It gives '{name}' twice."
        elif type(value) is list:
            flatten({str(index): item for index, item in enumerate(value)}, name, {}, depth + 1)
            row[name] = orjson.dumps(value).decode()
        elif value is not None or name != "features":
            row[name] = value
    return None


@lru_cache(maxsize=16_384)
def _column(parent: str, key: str) -> str:
    return column_key(nested_name(parent, key))
