"""From a message's bytes to the record that it holds. A new format is one subclass of `MessageDecoder`."""

import codecs
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import orjson

from connectors.messages.fields import shown
from connectors.messages.format import MAX_BYTES

Record = dict[str, Any]


class MessageDecoder(ABC):
    """Reads one format. Fields are checked afterwards, in the same way for every format.

    >>> class Pairs(MessageDecoder):
    ...     def decode(self, payload):
    ...         return dict(pair.split("=") for pair in payload.decode().split())
    >>> Pairs().decode_all([b"type=closed loan_id=7", b""], faults := {}), faults
    ([{'type': 'closed', 'loan_id': '7'}, {}], {1: 'the message is empty'})
    """

    @abstractmethod
    def decode(self, payload: bytes) -> Record:
        """The record, in JSON's types. A ValueError rejects the message, and its text is the reason."""

    def decode_all(self, payloads: Sequence[Any], faults: dict[int, str]) -> list[Record]:
        """A record for each message. A rejected one's is empty, and its reason goes into `faults`, by its row."""
        records = []
        for row, payload in enumerate(payloads):
            try:
                if not payload or payload.isspace():
                    raise ValueError("the message is empty")
                if len(payload) > MAX_BYTES:
                    raise ValueError(f"the message has {len(payload):,} bytes, and the limit is {MAX_BYTES:,}")
                records.append(self.decode(payload))
            except ValueError as fault:
                records.append({})
                faults[row] = str(fault)
        return records

    def as_json(self, payloads: Sequence[Any]) -> Sequence[Any]:
        """The messages as JSON, for the quick parser; none of them if that would cost more than it saves."""
        return ()


class JsonDecoder(MessageDecoder):
    def decode(self, payload: bytes) -> Record:
        try:
            parsed = orjson.loads(payload.removeprefix(codecs.BOM_UTF8))
        except orjson.JSONDecodeError as error:
            reason = f"is not JSON in UTF-8: {error}"
            if "depth" in error.msg:
                reason = "is nested too deep: only 'features' may hold an object"
            elif payload[0] == 0:
                reason = "is not JSON: it has a schema registry's prefix, which needs --schema-registry"
            raise ValueError(f"the message {reason}") from None
        if not isinstance(parsed, dict):
            raise ValueError(f"the message must be one JSON object, not {shown(parsed)}")
        return parsed

    def decode_all(self, payloads: Sequence[Any], faults: dict[int, str]) -> list[Record]:
        if all(payloads) and max(map(len, payloads), default=0) <= MAX_BYTES:
            with suppress(orjson.JSONDecodeError):
                parsed = list(map(orjson.loads, payloads))
                if set(map(type, parsed)) <= {dict}:
                    return parsed
        return super().decode_all(payloads, faults)

    def as_json(self, payloads: Sequence[Any]) -> Sequence[Any]:
        return payloads
