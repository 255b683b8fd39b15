"""Messages to events. A bad message is rejected whole, with its reason, and never touches its neighbours."""

import base64
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.events import EVENT_TYPES, LOAN_SCHEMA, OUTCOME_SCHEMA, OUTCOME_TYPES, Events, Rejection
from connectors.messages.decoders import JsonDecoder, MessageDecoder
from connectors.messages.features import FeatureReader
from connectors.messages.fields import Objects, shown
from connectors.messages.format import FIRST_DAY, LAST_DAY, MAX_NAME_LENGTH, VALUE_FIELDS, VERSION
from connectors.messages.parsing import Parser
from connectors.messages.regular import parse_regular

_TYPE_CODES = {name: code for code, name in enumerate(EVENT_TYPES)}
_ORIGINATED = _TYPE_CODES["originated"]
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
        messages: MessageDecoder | None = None,
    ) -> None:
        self._features = FeatureReader(known or {}, categorical, ignore, only)
        self._messages = messages or JsonDecoder()
        self._parser = Parser(self._messages)

    @property
    def kinds(self) -> dict[str, bool]:
        """For each feature seen so far: is it categorical?"""
        return self._features.categorical

    def decode(self, payloads: Sequence[bytes | None], origin: pl.DataFrame) -> Decoded:
        """`origin` has each message's `source` and `position`."""
        faults: dict[int, str] = {}
        regular = parse_regular(self._messages.as_json(payloads), self._features.expected)
        fields, given = regular or self._parser.parse(payloads, faults)
        types = _by_value(fields["type"], lambda name: _TYPE_CODES.get(name, -1))
        days = _by_value(fields["date"], lambda text: _day((text or "")[:11]))
        values = _values(fields, types)
        for wrong, name, rule in _rules(fields, types, days, values):
            for row in np.flatnonzero(wrong).tolist():
                faults.setdefault(row, f"'{name}' must be {rule}, not {shown(fields[name][row])}")

        def sound() -> NDArray[np.bool_]:
            return ~np.isin(np.arange(len(payloads)), list(faults))

        is_loan = types == _ORIGINATED
        if isinstance(given, Objects):
            features = self._features.read(given.where(is_loan & sound()))
        else:
            features = self._features.take(given, is_loan & sound())
        is_sound = sound()
        days[~is_sound] = _NO_DAY
        table = pl.DataFrame(
            {"loan_id": fields["loan_id"], "date": days, **origin.to_dict(), "value": values}, nan_to_null=True
        )
        loans = table.filter(is_sound & is_loan).rename({"value": "weight"})
        outcomes = table.filter(is_sound & ~is_loan).with_columns(
            type=_OUTCOME_TYPES.gather(types[is_sound & ~is_loan] - 1)
        )
        rows = sorted(faults)
        places = origin[rows].iter_rows() if rows else ()
        rejected = [
            Rejection(source, position, faults[row], _whole(payloads[row]))
            for row, (source, position) in zip(rows, places, strict=True)
        ]
        events = Events(loans[LOAN_SCHEMA.names()], features, outcomes[OUTCOME_SCHEMA.names()], rejected)
        return Decoded(events, days, rows)


def _by_value(texts: pl.Series, meaning: Callable[[Any], Any]) -> NDArray[Any]:
    """The meaning of each text, worked out once for each that is distinct."""
    distinct = texts.drop_nulls().unique()
    places = texts.cast(pl.Enum(distinct)).to_physical().cast(pl.Int64).fill_null(len(distinct))
    return np.array([*map(meaning, distinct.to_list()), meaning(None)])[places.to_numpy()]


@lru_cache(maxsize=2**15)
def _day(text: str) -> np.datetime64:
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text, re.ASCII):
        with suppress(ValueError):
            day = date.fromisoformat(text)
            return np.datetime64(day) if FIRST_DAY <= day <= LAST_DAY else _NO_DAY
    return _NO_DAY


def _values(fields: pl.DataFrame, types: NDArray[np.int64]) -> NDArray[np.float64]:
    """An origination's weight, or an outcome's value; NaN where there is none."""
    values = np.where(types == _ORIGINATED, np.nan_to_num(fields["weight"].to_numpy(), nan=1.0), np.nan)
    for kind, name in VALUE_FIELDS.items():
        values = np.where(types == _TYPE_CODES[kind], fields[name].to_numpy(), values)
    return values


def _rules(
    fields: pl.DataFrame, types: NDArray[np.int64], days: NDArray[np.datetime64], values: NDArray[np.float64]
) -> list[tuple[NDArray[np.bool_], str, str]]:
    """The messages that break each rule, its field, and what that must be."""
    versions, lengths = fields["version"].to_numpy(), fields["loan_id"].str.len_chars().to_numpy()
    return [
        (~np.isnan(versions) & (versions != VERSION), "version", f"{VERSION} (or upgrade vintage-engine)"),
        (types < 0, "type", f"one of {', '.join(EVENT_TYPES)}"),
        (~((lengths > 0) & (lengths <= MAX_NAME_LENGTH)), "loan_id", f"text of 1 to {MAX_NAME_LENGTH} characters"),
        (np.isnat(days), "date", f"a day from {FIRST_DAY} to {LAST_DAY}, written YYYY-MM-DD"),
        ((types == _ORIGINATED) & (values < 0), "weight", "zero or more"),
        ((types == _TYPE_CODES["status"]) & ~(values >= 0), "days_past_due", "zero or more in a status event"),
        ((types == _TYPE_CODES["resolved"]) & np.isnan(values), "lgd", "a number in a resolved event"),
    ]


def _whole(payload: bytes | None) -> str | dict[str, str] | None:
    if payload is None:
        return None
    try:
        return payload.decode()
    except UnicodeDecodeError:
        return {"base64": base64.b64encode(payload).decode()}
