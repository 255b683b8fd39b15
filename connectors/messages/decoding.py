"""JSON messages to events. A bad message is rejected whole, with its reason, and never touches its neighbours."""

import base64
import codecs
import logging
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from itertools import repeat
from typing import Any

import numpy as np
import orjson
import polars as pl
from numpy.typing import NDArray

from connectors.errors import suggestion
from connectors.events import EVENT_TYPES, LOAN_SCHEMA, OUTCOME_SCHEMA, OUTCOME_TYPES, Events, Rejection
from connectors.messages.features import FeatureReader
from connectors.messages.fields import OBJECT, TEXT, Objects, shown
from connectors.messages.format import FIELDS, FIRST_DAY, LAST_DAY, MAX_BYTES, MAX_NAME_LENGTH, VALUE_FIELDS, VERSION

_MAX_FIELD_WARNINGS = 20
_TYPE_CODES = {name: code for code, name in enumerate(EVENT_TYPES)}
_OUTCOME_TYPES = pl.Series(OUTCOME_TYPES, dtype=OUTCOME_SCHEMA["type"])
_NO_DAY = np.datetime64("NaT", "D")


@dataclass(frozen=True)
class Decoded:
    """`days` has each message's date, or NaT if it was rejected. `rejected_rows` matches `events.rejected`."""

    events: Events
    days: NDArray[np.datetime64]
    rejected_rows: list[int]


class Decoder:
    """Reads the messages of one stream. `known` says which of its features are categorical, where that is settled.

    The features in `categorical` are read as categories. Those in `ignore`, or not in `only`, are passed over.

    >>> message = b'{"type": "originated", "loan_id": "007", "date": "2020-01-31", "features": {"ltv": 80}}'
    >>> origin = pl.DataFrame({"source": ["loans/0"] * 2, "position": [0, 1]}).cast({"source": pl.Categorical})
    >>> events = Decoder().decode([message, b"[]"], origin).events
    >>> events.features.to_dicts(), events.rejected[0].reason
    ([{'ltv': 80.0}], 'the message must be one JSON object, not a list')
    """

    def __init__(
        self,
        known: Mapping[str, bool] | None = None,
        categorical: Sequence[str] = (),
        ignore: Sequence[str] = (),
        only: Sequence[str] = (),
    ) -> None:
        self._features = FeatureReader(known or {}, categorical, ignore, only)
        self._seen_fields = set(FIELDS)

    @property
    def kinds(self) -> dict[str, bool]:
        """For each feature seen so far: is it categorical?"""
        return self._features.categorical

    def decode(self, payloads: Sequence[bytes | None], origin: pl.DataFrame) -> Decoded:
        """`origin` has each message's `source` and `position`."""
        faults: dict[int, str] = {}
        messages = Objects(_parse_all(payloads, faults), np.arange(len(payloads)), faults)
        self._check_fields(messages)
        types, ids, days = _types(messages), _ids(messages), _days(messages)
        values = _values(messages, types)
        features = self._read_features(messages.where(types == 0))

        sound = messages.sound()
        days[~sound] = _NO_DAY
        table = pl.DataFrame({"loan_id": ids, "date": days, **origin.to_dict(), "value": values}, nan_to_null=True)
        is_outcome = sound & (types > 0)
        outcomes = table.filter(is_outcome).with_columns(type=_OUTCOME_TYPES.gather(types[is_outcome] - 1))
        loans = table.filter(sound & (types == 0)).rename({"value": "weight"})
        rows = sorted(faults)
        rejected = [
            Rejection(source, position, faults[row], _whole(payloads[row]))
            for row, (source, position) in zip(rows, origin[rows].iter_rows() if rows else (), strict=True)
        ]
        return Decoded(
            Events(loans[LOAN_SCHEMA.names()], features, outcomes[OUTCOME_SCHEMA.names()], rejected), days, rows
        )

    def _check_fields(self, messages: Objects) -> None:
        fields = set().union(*messages.objects)
        if "version" in fields:
            versions = messages.numbers("version")
            reason = f"'version' must be {VERSION}, the only one that this release reads: upgrade vintage-engine"
            messages.refuse(np.flatnonzero(~np.isnan(versions) & (versions != VERSION)), reason)
        for name in sorted(fields - self._seen_fields)[: len(FIELDS) + _MAX_FIELD_WARNINGS - len(self._seen_fields)]:
            self._seen_fields.add(name)
            advice = suggestion(name[:40], FIELDS) or " A feature belongs inside 'features'."
            logging.getLogger(__name__).warning(
                "The field %s is not part of an event, and is ignored.%s", shown(name), advice
            )

    def _read_features(self, loans: Objects) -> pl.DataFrame:
        objects = [features or {} for features in loans.typed("features", OBJECT, "an object of names and values")]
        return self._features.read(Objects(objects, loans.rows, loans.faults).where(loans.sound()))


def _parse_all(payloads: Sequence[Any], faults: dict[int, str]) -> list[dict[str, Any]]:
    if all(payloads) and max(map(len, payloads), default=0) <= MAX_BYTES:
        with suppress(orjson.JSONDecodeError):
            parsed = list(map(orjson.loads, payloads))
            if set(map(type, parsed)) <= {dict}:
                return parsed
    parsed = []
    for row, payload in enumerate(payloads):
        try:
            parsed.append(_parse(payload))
        except ValueError as fault:
            parsed.append({})
            faults[row] = str(fault)
    return parsed


def _parse(payload: bytes | None) -> dict[str, Any]:
    if not payload or payload.isspace():
        raise ValueError("the message is empty")
    if len(payload) > MAX_BYTES:
        raise ValueError(f"the message has {len(payload):,} bytes, and the limit is {MAX_BYTES:,}")
    try:
        parsed = orjson.loads(payload.removeprefix(codecs.BOM_UTF8))
    except orjson.JSONDecodeError as error:
        if "depth" in error.msg:
            raise ValueError("the message is nested too deep: only 'features' may hold an object") from None
        if payload[0] == 0:
            raise ValueError("the message is not JSON: send plain UTF-8, with no schema registry's prefix") from None
        raise ValueError(f"the message is not JSON in UTF-8: {error}") from None
    if not isinstance(parsed, dict):
        raise ValueError(f"the message must be one JSON object, not {shown(parsed)}")
    return parsed


def _types(messages: Objects) -> NDArray[np.int8]:
    """Each message's place in EVENT_TYPES."""
    wanted = f"one of {', '.join(EVENT_TYPES)}"
    names = messages.typed("type", TEXT, wanted)
    codes = np.fromiter(map(_TYPE_CODES.get, names, repeat(-1)), np.int8, len(names))
    for place in np.flatnonzero(codes < 0):
        messages.refuse([place], f"'type' must be {wanted}, not {shown(names[place])}")
    return codes


def _ids(messages: Objects) -> pl.Series:
    ids = pl.Series(messages.typed("loan_id", TEXT, "text, in quotes"), dtype=pl.String)
    lengths = ids.str.len_chars().fill_null(0).to_numpy()
    wrong = (lengths == 0) | (lengths > MAX_NAME_LENGTH)
    messages.refuse(np.flatnonzero(wrong), f"'loan_id' is needed, as text of 1 to {MAX_NAME_LENGTH} characters")
    return ids


def _days(messages: Objects) -> NDArray[np.datetime64]:
    wanted = f"a day from {FIRST_DAY} to {LAST_DAY}, written YYYY-MM-DD"
    texts = messages.typed("date", TEXT, wanted)
    places = {text: place for place, text in enumerate(set(texts))}
    distinct = np.array([_day(text[:11]) if text else _NO_DAY for text in places], dtype="datetime64[D]")
    days = distinct[np.fromiter(map(places.__getitem__, texts), np.intp, len(texts))]
    for place in np.flatnonzero(np.isnat(days)):
        messages.refuse([place], f"'date' must be {wanted}, not {shown(texts[place])}")
    return days


@lru_cache(maxsize=2**15)
def _day(text: str) -> np.datetime64:
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text, re.ASCII):
        with suppress(ValueError):
            day = date.fromisoformat(text)
            return np.datetime64(day) if FIRST_DAY <= day <= LAST_DAY else _NO_DAY
    return _NO_DAY


def _values(messages: Objects, types: NDArray[np.int8]) -> NDArray[np.float64]:
    """An origination's weight, or an outcome's value."""
    values = np.full(len(types), np.nan)
    loans = messages.where(types == 0)
    values[loans.rows] = np.nan_to_num(loans.numbers("weight"), nan=1.0)
    loans.refuse(np.flatnonzero(values[loans.rows] < 0), "'weight' is below zero")
    for kind, name in VALUE_FIELDS.items():
        if (chosen := types == _TYPE_CODES[kind]).any():
            outcomes = messages.where(chosen)
            values[chosen] = outcomes.numbers(name)
            outcomes.refuse(np.flatnonzero(np.isnan(values[chosen])), f"a {kind} event needs the number '{name}'")
    messages.refuse(np.flatnonzero((types == _TYPE_CODES["status"]) & (values < 0)), "'days_past_due' is below zero")
    return values


def _whole(payload: bytes | None) -> str | dict[str, str] | None:
    if payload is None:
        return None
    try:
        return payload.decode()
    except UnicodeDecodeError:
        return {"base64": base64.b64encode(payload).decode()}
