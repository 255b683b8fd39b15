"""Avro bodies, to and from JSON. A date or a timestamp becomes its day, and a decimal becomes a number."""

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime, time
from decimal import Decimal
from itertools import pairwise
from typing import Any

import orjson
import polars as pl

from connectors.errors import missing_extra
from connectors.messages.debezium import DAY_UNITS
from connectors.messages.format import VALUE_FIELDS

ToJson = Callable[[bytes], bytes]

_NAMESPACE = "vintage_engine"
_DATE = {"type": "int", "logicalType": "date"}


def _optional(name: str, kind: Any) -> dict[str, Any]:
    return {"name": name, "type": ["null", kind], "default": None}


# The features are a map, since a column's name need not be one that Avro allows for a field.
EVENT_SCHEMA = {
    "type": "record",
    "name": "Event",
    "namespace": _NAMESPACE,
    "fields": [
        {"name": "type", "type": "string"},
        {"name": "loan_id", "type": "string"},
        {"name": "date", "type": _DATE},
        _optional("originated", _DATE),
        *(_optional(name, "double") for name in ("weight", *VALUE_FIELDS.values())),
        _optional("features", {"type": "map", "values": ["null", "double", "string", "boolean"]}),
    ],
}


def score_schema(columns: pl.Schema) -> dict[str, Any]:
    """Every field but the id is optional, so that a registry takes a later model's columns as compatible."""

    def kind(dtype: pl.DataType) -> Any:
        if dtype.is_numeric():
            return "long" if dtype.is_integer() else "double"
        return _DATE if dtype == pl.Date else "boolean" if dtype == pl.Boolean else "string"

    fields = [_optional(name, kind(dtype)) for name, dtype in columns.items() if name != "loan_id"]
    identity = {"name": "loan_id", "type": "string"}
    return {"type": "record", "name": "Score", "namespace": _NAMESPACE, "fields": [identity, *fields]}


def library() -> Any:
    try:
        import fastavro
    except ImportError:
        raise missing_extra("Avro", "avro") from None
    return fastavro


def written(schema: dict[str, Any], records: Iterable[dict[str, Any]], prefix: bytes = b"") -> list[bytes]:
    fastavro, out, ends = library(), io.BytesIO(), [0]
    parsed = fastavro.parse_schema(schema)
    for record in records:
        out.write(prefix)
        fastavro.schemaless_writer(out, parsed, record)
        ends.append(out.tell())
    whole = out.getvalue()
    return [whole[start:end] for start, end in pairwise(ends)]


def reader(text: str, referred: Sequence[str] = ()) -> ToJson:
    """What reads bodies of this schema. `referred` are the schemas of the named types that it uses."""
    fastavro, named = library(), dict[str, Any]()
    try:
        for each in (*referred, text):
            schema = fastavro.parse_schema(_prepared(orjson.loads(each)), named)
    except Exception as error:  # The library has no one type of error.
        raise ValueError(f"which cannot be used ({str(error)[:100]})") from None

    def to_json(body: bytes) -> bytes:
        stream = io.BytesIO(body)
        try:
            record = fastavro.schemaless_reader(stream, schema)
            if stream.tell() == len(body):
                return orjson.dumps(record, _plain, orjson.OPT_PASSTHROUGH_DATETIME)
            fault = "bytes are left over"
        except Exception as error:
            fault = str(error)[:100] or "it ends too soon"
        raise ValueError(f"the message does not fit its Avro schema: {fault}")

    return to_json


def _prepared(schema: Any) -> Any:
    """Debezium marks its dates with names of its own, and not with Avro's logical types."""
    if isinstance(schema, list):
        return list(map(_prepared, schema))
    if not isinstance(schema, dict):
        return schema
    if schema.get("type") == "array" and _takes_no_bytes(schema.get("items")):
        # A few bytes could claim billions of items.
        raise ValueError("it has an array of nothing")
    inner = {key: _prepared(schema[key]) for key in schema.keys() & {"type", "fields", "items", "values"}}
    unit = DAY_UNITS.get(schema.get("connect.name", ""))
    return schema | inner | ({"logicalType": unit.logical_type} if unit and unit.logical_type else {})


def _takes_no_bytes(schema: Any) -> bool:
    if not isinstance(schema, dict):
        return schema == "null"
    if schema.get("type") == "record":
        return all(_takes_no_bytes(field["type"]) for field in schema["fields"])
    return schema.get("size") == 0 or _takes_no_bytes(schema.get("type"))


def _plain(value: Any) -> Any:
    if isinstance(value, date | time):
        return (value.date() if isinstance(value, datetime) else value).isoformat()
    return float(value) if isinstance(value, Decimal) else base64.b64encode(value).decode()
