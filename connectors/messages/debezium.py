"""The row inside a message of Kafka Connect or Debezium, with its dates and decimals as a table would hold them."""

import base64
import binascii
from collections.abc import Callable
from datetime import date, timedelta
from fractions import Fraction
from typing import Any, NamedTuple

import orjson

from connectors.messages.decoders import Record
from connectors.messages.fields import shown


class _Unit(NamedTuple):
    in_a_day: int
    logical_type: str | None


DAY_UNITS = {
    **dict.fromkeys(("io.debezium.time.Date", "org.apache.kafka.connect.data.Date"), _Unit(1, "date")),
    **dict.fromkeys(
        ("io.debezium.time.Timestamp", "org.apache.kafka.connect.data.Timestamp"),
        _Unit(86_400 * 10**3, "timestamp-millis"),
    ),
    "io.debezium.time.MicroTimestamp": _Unit(86_400 * 10**6, "timestamp-micros"),
    "io.debezium.time.NanoTimestamp": _Unit(86_400 * 10**9, None),
}
_DECIMAL, _JSON = "org.apache.kafka.connect.data.Decimal", "io.debezium.data.Json"
_EPOCH = date(1970, 1, 1)
# Years 1950 to 2199 are fewer than this many days from 1970, and more in any finer unit, but for a few days of 1970.
_MOST_DAYS = 100_000
# Databases write 9999-12-31 where an event has not happened.
_NEVER = (date.max - _EPOCH).days
CREATED, SNAPSHOT, UPDATED = "c", "r", "u"
_NO_ROW = ("d", "t", "m")


class Change(NamedTuple):
    """`op` is None for a record that came in no envelope. `row` is None for a change that holds no row: a delete."""

    row: Record | None
    op: str | None = None
    before: Record | None = None
    #: Whether a schema said which fields are decimals.
    typed: bool = False


def opened(record: Record, dates: Callable[[str], bool]) -> Change:
    """`dates` says which fields hold dates, for when no schema does. A ValueError rejects the message."""
    schema = None
    if len(record) == 2 and "payload" in record and "schema" in record:
        schema, record = record["schema"], record["payload"]
        if record is None:
            return Change(None, "d")
        if not isinstance(record, dict):
            raise ValueError(f"'payload' must be an object, not {shown(record)}")
    try:
        if "op" in record and ("after" in record or "before" in record or "source" in record):
            return _from_envelope(record, schema, dates)
        if "__op" in record or "__deleted" in record:
            return _from_flattened(record, schema, dates)
        return Change(_converted(record, schema) if schema else record)
    except (TypeError, LookupError, AttributeError, OverflowError, binascii.Error) as error:
        raise ValueError(f"a field does not fit its type in Kafka Connect ({str(error)[:100]})") from None


def _from_envelope(record: Record, schema: Any, dates: Callable[[str], bool]) -> Change:
    op, after, before = record["op"], record.get("after"), record.get("before")
    if op in _NO_ROW:
        return Change(None, op)
    if op not in (CREATED, SNAPSHOT, UPDATED):
        raise ValueError(f"'op' must be one of Debezium's: c, r, u, d, t or m, not {shown(op)}")
    if not isinstance(after, dict):
        raise ValueError(f"'after' must hold the row, not {shown(after)}")
    own = next((each for each in schema["fields"] if each["field"] == "after"), None) if schema else None
    return Change(_converted(after, own, dates), op, before if isinstance(before, dict) else None, bool(own))


def _from_flattened(record: Record, schema: Any, dates: Callable[[str], bool]) -> Change:
    """What Debezium's ExtractNewRecordState leaves: the row, and a few fields that start with two underscores."""
    op = record.get("__op") or CREATED
    if op in _NO_ROW or record.get("__deleted") in (True, "true"):
        return Change(None, "d")
    row = {name: value for name, value in record.items() if not name.startswith("__")}
    return Change(_converted(row, schema, dates), op, None, bool(schema))


def _converted(row: Record, schema: Any, dates: Callable[[str], bool] | None = None) -> Record:
    for field in schema.get("fields") or () if schema else ():
        if (value := row.get(name := field["field"])) is None:
            continue
        kind = field.get("name")
        if kind in DAY_UNITS and type(value) is int:
            row[name] = _day(value // DAY_UNITS[kind].in_a_day)
        elif kind == _DECIMAL and type(value) is str:
            row[name] = _decimal(value, int(field["parameters"]["scale"]))
        elif kind == _JSON:
            row[name] = orjson.loads(value)
        elif field.get("type") == "struct":
            row[name] = _converted(value, field)
    for name, value in row.items():
        if type(value) is dict and value.keys() == {"scale", "value"}:
            row[name] = _decimal(value["value"], value["scale"])
        elif type(value) is int and dates and dates(name):
            row[name] = _counted_from_1970(value)
    return row


def _decimal(text: str, scale: int) -> float:
    """
    >>> _decimal("MDk=", 2), _decimal("/w==", 0)
    (123.45, -1.0)
    """
    if abs(scale) > 300:
        raise OverflowError(f"a scale of {scale}")
    return float(int.from_bytes(base64.b64decode(text, validate=True), signed=True) / Fraction(10) ** scale)


def _counted_from_1970(count: int) -> str | int | None:
    """With no schema, the size of the number shows its unit. One like 20200131, or in seconds, is a table's own.

    So are 0 and 1, which are a flag, or stand for never.

    >>> [_counted_from_1970(18_292 * unit) for unit in (1, 86_400_000, 86_400_000_000)], _counted_from_1970(20200131)
    (['2020-01-31', '2020-01-31', '2020-01-31'], 20200131)
    """
    if count in (0, 1) or (_MOST_DAYS <= count < 10**10 and count != _NEVER):
        return count
    days = (count // unit.in_a_day for unit in DAY_UNITS.values())
    return next((_day(each) for each in days if abs(each) < _MOST_DAYS or each == _NEVER), count)


def _day(days: int) -> str | None:
    return None if days >= _NEVER else (_EPOCH + timedelta(days)).isoformat()
