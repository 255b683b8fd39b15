"""The careful way to parse: each message alone, with a reason for each that is not an object of the right types."""

import codecs
import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import orjson
import polars as pl

from connectors.errors import suggestion
from connectors.messages.fields import NUMBER, OBJECT, TEXT, Objects, number_column, shown
from connectors.messages.format import FIELDS, MAX_BYTES, NUMBER_FIELDS, TEXT_FIELDS

_MOST_WARNINGS = 20


class Parser:
    def __init__(self) -> None:
        self._warned: set[str] = set()

    def parse(self, payloads: Sequence[bytes | None], faults: dict[int, str]) -> tuple[pl.DataFrame, Objects]:
        """Each message's fields, and its features. What is wrong with a message goes into `faults`, by its row."""
        messages = Objects(_parse_all(payloads, faults), np.arange(len(payloads)), faults)
        self._warn_of(set().union(*messages.objects) - FIELDS - self._warned)
        texts = [pl.Series(name, messages.typed(name, TEXT, "text, in quotes"), pl.String) for name in TEXT_FIELDS]
        numbers = [number_column(name, messages.typed(name, NUMBER, "a number")) for name in NUMBER_FIELDS]
        features = [each or {} for each in messages.typed("features", OBJECT, "an object of names and values")]
        return pl.DataFrame([*texts, *numbers]), Objects(features, messages.rows, faults)

    def _warn_of(self, unknown: set[str]) -> None:
        for name in sorted(unknown)[: _MOST_WARNINGS - len(self._warned)]:
            self._warned.add(name)
            advice = suggestion(name[:40], FIELDS) or " A feature belongs inside 'features'."
            logging.getLogger(__name__).warning(
                "The field %s is not part of an event, and is ignored.%s", shown(name), advice
            )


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
