"""Messages in a schema registry's frame: a zero byte, the schema's id in four bytes, and the body."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import orjson
import polars as pl

from connectors.kafka.registry import Registry
from connectors.messages import avro
from connectors.messages.decoders import JsonDecoder, MessageDecoder, Record
from connectors.messages.format import MAX_BYTES

_FRAME_BYTES = 5


class FramedDecoder(MessageDecoder):
    """Reads each message by the schema that it names, so a schema may change in mid-stream. Plain JSON passes too."""

    def __init__(self, registry: Registry) -> None:
        self._registry, self._json = registry, JsonDecoder()
        #: By frame, what turns a body into JSON.
        self._readers: dict[bytes, avro.ToJson] = {}
        self._refused: dict[bytes, str] = {}

    def decode(self, payload: bytes) -> Record:
        return self._json.decode(self._unframed(payload))

    def as_json(self, payloads: Sequence[Any]) -> Sequence[Any]:
        # An id that was unknown may have been registered since.
        self._refused.clear()
        if all(payloads) and max(map(len, payloads), default=0) <= MAX_BYTES:
            with suppress(ValueError):
                return list(map(self._unframed, payloads))
        return ()

    def _unframed(self, payload: bytes) -> bytes:
        if payload[0]:
            return payload
        if len(payload) <= _FRAME_BYTES:
            raise ValueError("the message starts with a zero byte, as a schema registry's do, but is too short")
        frame = payload[:_FRAME_BYTES]
        return (self._readers.get(frame) or self._look_up(frame))(payload[_FRAME_BYTES:])

    def _look_up(self, frame: bytes) -> avro.ToJson:
        if frame not in self._refused:
            number = int.from_bytes(frame[1:], signed=True)
            try:
                return self._readers.setdefault(frame, self._reader(number))
            except ValueError as fault:
                self._refused[frame] = f"the message names the schema {number}, {fault}"
        raise ValueError(self._refused[frame])

    def _reader(self, number: int) -> avro.ToJson:
        if number < 0 or (schema := self._registry.schema(number)) is None:
            raise ValueError("which the schema registry does not have")
        if schema.kind == "JSON":
            return bytes
        if schema.kind != "AVRO":
            raise ValueError(f"which is {schema.kind[:20]}: only Avro and JSON Schema can be read")
        return avro.reader(schema.text, schema.referred)


class AvroEncoder:
    """Writes one topic's messages in Avro, and registers their schema."""

    def __init__(self, registry: Registry, topic: str) -> None:
        avro.library()
        self._registry, self._topic = registry, topic
        self._frames: dict[bytes, bytes] = {}

    def events(self, messages: Sequence[bytes]) -> list[bytes]:
        """The same events as these JSON messages."""
        return avro.written(avro.EVENT_SCHEMA, map(orjson.loads, messages), self._frame(avro.EVENT_SCHEMA))

    def rows(self, scores: pl.DataFrame) -> tuple[list[bytes], list[bytes]]:
        """The key, which is the loan's id, and the message of each row."""
        schema = avro.score_schema(scores.schema)
        messages = avro.written(schema, scores.iter_rows(named=True), self._frame(schema))
        return scores["loan_id"].cast(pl.Binary).to_list(), messages

    def _frame(self, schema: dict[str, Any]) -> bytes:
        if (text := orjson.dumps(schema)) not in self._frames:
            self._frames[text] = b"\0" + self._registry.register(self._topic, schema).to_bytes(_FRAME_BYTES - 1)
        return self._frames[text]
