"""Messages to events. A bad message is rejected whole, with its reason, and never touches its neighbours."""

import base64
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import orjson
import polars as pl
from numpy.typing import NDArray

from connectors.events import EVENT_TYPES, LOAN_SCHEMA, OUTCOME_SCHEMA, OUTCOME_TYPES, Events, Rejection
from connectors.messages.decoders import JsonDecoder, MessageDecoder, Record
from connectors.messages.features import FeatureReader
from connectors.messages.fields import Objects, shown
from connectors.messages.format import (
    BLANKS,
    BLANKS_SEPARATOR,
    FIRST_DAY,
    LAST_DAY,
    MAX_NAME_LENGTH,
    VALUE_FIELDS,
    VERSIONS,
)
from connectors.messages.parsing import Parser
from connectors.messages.regular import parse_regular

_TYPE_CODES = {name: code for code, name in enumerate(EVENT_TYPES)}
_ORIGINATED = _TYPE_CODES["originated"]
_OUTCOME_TYPES = pl.Series(OUTCOME_TYPES, dtype=OUTCOME_SCHEMA["type"])
NO_DAY = np.datetime64("NaT", "D")


@dataclass(frozen=True)
class Decoded:
    """`days` has each message's date, or NaT if it was rejected. `rejected_rows` matches `events.rejected`.

    `snapshot` marks the messages that a table's snapshot gave, and `repeats` counts the loans that were sent again.
    """

    events: Events
    days: NDArray[np.datetime64]
    rejected_rows: list[int]
    snapshot: NDArray[np.bool_] | None = None
    repeats: int = 0

    @property
    def faults(self) -> dict[int, str]:
        """Each rejected message's reason, by its row."""
        return {row: each.reason for row, each in zip(self.rejected_rows, self.events.rejected, strict=True)}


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
        with_words: Collection[str] | None = (),
    ) -> None:
        self._features = FeatureReader(known or {}, categorical, ignore, only, with_words)
        self._messages = messages or JsonDecoder()
        self._parser = Parser()

    @property
    def kinds(self) -> dict[str, bool]:
        """For each feature seen so far: is it categorical?"""
        return self._features.categorical

    def decode(self, payloads: Sequence[bytes | None], origin: pl.DataFrame) -> Decoded:
        """`origin` has each message's `source` and `position`."""
        faults: dict[int, str] = {}
        found = self.quickly(payloads, origin, faults)
        return found if isinstance(found, Decoded) else self.carefully(found, faults, payloads, origin)

    def quickly(self, payloads: Sequence[Any], origin: pl.DataFrame, faults: dict[int, str]) -> Decoded | list[Record]:
        """The events, if the messages are all sound events like the last. Otherwise their records, and `faults`."""
        texts = self._messages.as_json(payloads)
        if regular := parse_regular(texts, self._features.expected):
            decoded = self._checked(*regular, {}, texts, origin)
            if not decoded.rejected_rows:
                return decoded
        return JsonDecoder().decode_all(texts, faults) if texts else self._messages.decode_all(payloads, faults)

    def carefully(
        self, records: list[Record], faults: dict[int, str], payloads: Sequence[Any], origin: pl.DataFrame
    ) -> Decoded:
        return self._checked(*self._parser.parse(records, faults), faults, payloads, origin)

    def _checked(
        self,
        fields: pl.DataFrame,
        given: pl.DataFrame | Objects,
        faults: dict[int, str],
        payloads: Sequence[Any],
        origin: pl.DataFrame,
    ) -> Decoded:
        types = _by_value(fields["type"], lambda name: _TYPE_CODES.get(name, -1))
        days = _by_value(fields["date"], lambda text: _day((text or "")[:11]))
        made = _by_value(fields["originated"], lambda text: _day((text or "")[:11]))
        values = _values(fields, types)
        for wrong, name, rule in _rules(fields, types, days, made, values):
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
        days[~is_sound] = NO_DAY
        table = pl.DataFrame(
            {"loan_id": fields["loan_id"], "date": days, **origin.to_dict(), "value": values}, nan_to_null=True
        )
        loans = table.filter(is_sound & is_loan).rename({"value": "weight"})
        outcomes = table.filter(is_sound & ~is_loan).with_columns(
            type=_OUTCOME_TYPES.gather(types[is_sound & ~is_loan] - 1)
        )
        blanks = _blanks(given, features, np.flatnonzero(is_sound & is_loan), payloads)
        loans = loans[LOAN_SCHEMA.names()].with_columns(blanks)
        if not np.isnat(made := made[is_sound & is_loan]).all():
            loans = loans.with_columns(originated=pl.Series(made))
        events = Events(loans, features, outcomes[OUTCOME_SCHEMA.names()], rejections(faults, payloads, origin))
        return Decoded(events, days, sorted(faults))


def _blanks(
    given: pl.DataFrame | Objects, features: pl.DataFrame, rows: NDArray[np.intp], texts: Sequence[Any]
) -> pl.Series:
    """For the loans in these rows, the features that they name and may have left without a value."""
    blanks = pl.Series(BLANKS, [""]).new_from_index(0, len(rows))
    gappy = [column for column in features if column.has_nulls()]
    if not len(rows) or (features.width and not gappy):
        return blanks
    any_null = pl.any_horizontal(column.is_null() for column in gappy) if gappy else blanks == ""
    places = pl.select(any_null).to_series().arg_true()
    own = rows[places.to_numpy()].tolist()
    if isinstance(given, Objects):
        named = [given.objects[row] for row in own]
    # The quick parser does not tell a null from an absence. Most senders write every null, which a count shows.
    elif gappy and _nulls_are_written(gappy, b"".join(texts[row] for row in own)):
        names = (pl.when(column.is_null()).then(pl.lit(column.name)) for column in gappy)
        return pl.select(pl.concat_str(names, separator=BLANKS_SEPARATOR, ignore_nulls=True).alias(BLANKS)).to_series()
    else:
        named = [orjson.loads(texts[row]).get("features") or {} for row in own]
    empty = ((name for name, value in each.items() if type(value) not in (int, float)) for each in named)
    return blanks.scatter(places, list(map(BLANKS_SEPARATOR.join, empty)))


def _nulls_are_written(columns: list[pl.Series], messages: bytes) -> bool:
    def written(column: pl.Series, colon: bytes) -> bool:
        return messages.count(orjson.dumps(column.name) + colon + b"null") == column.null_count()

    return all(written(column, b":") or written(column, b": ") for column in columns)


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
            return np.datetime64(day) if FIRST_DAY <= day <= LAST_DAY else NO_DAY
    return NO_DAY


def _values(fields: pl.DataFrame, types: NDArray[np.int64]) -> NDArray[np.float64]:
    """An origination's weight, or an outcome's value; NaN where there is none."""
    values = np.where(types == _ORIGINATED, np.nan_to_num(fields["weight"].to_numpy(), nan=1.0), np.nan)
    for kind, name in VALUE_FIELDS.items():
        values = np.where(types == _TYPE_CODES[kind], fields[name].to_numpy(), values)
    return values


def _rules(
    fields: pl.DataFrame,
    types: NDArray[np.int64],
    days: NDArray[np.datetime64],
    made: NDArray[np.datetime64],
    values: NDArray[np.float64],
) -> list[tuple[NDArray[np.bool_], str, str]]:
    """The messages that break each rule, its field, and what that must be."""
    versions, lengths = fields["version"].to_numpy(), fields["loan_id"].str.len_chars().to_numpy()
    entered_late = (types == _ORIGINATED) & fields["originated"].is_not_null().to_numpy()
    return [
        (~np.isnan(versions) & ~np.isin(versions, VERSIONS), "version", "1 or 2 (or upgrade vintage-engine)"),
        (types < 0, "type", f"one of {', '.join(EVENT_TYPES)}"),
        (~((lengths > 0) & (lengths <= MAX_NAME_LENGTH)), "loan_id", f"text of 1 to {MAX_NAME_LENGTH} characters"),
        (np.isnat(days), "date", f"a day from {FIRST_DAY} to {LAST_DAY}, written YYYY-MM-DD"),
        (entered_late & ~(made <= days), "originated", "a day no later than 'date', written YYYY-MM-DD"),
        ((types == _ORIGINATED) & (values < 0), "weight", "zero or more"),
        ((types == _TYPE_CODES["status"]) & ~(values >= 0), "days_past_due", "zero or more in a status event"),
        ((types == _TYPE_CODES["resolved"]) & np.isnan(values), "lgd", "a number in a resolved event"),
    ]


def rejections(faults: Mapping[int, str], payloads: Sequence[Any], origin: pl.DataFrame) -> list[Rejection]:
    """The messages in the rows of `faults`, in the order of those rows."""
    rows = sorted(faults)
    places = origin[rows].iter_rows() if rows else ()
    return [
        Rejection(source, position, faults[row], _whole(payloads[row]))
        for row, (source, position) in zip(rows, places, strict=True)
    ]


def _whole(payload: bytes | None) -> str | dict[str, str] | None:
    if payload is None:
        return None
    try:
        return payload.decode()
    except UnicodeDecodeError:
        return {"base64": base64.b64encode(payload).decode()}
