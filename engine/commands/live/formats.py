"""The formats in which a live process reads messages and writes scores."""

from collections.abc import Callable

import polars as pl

from connectors.kafka.framing import AvroEncoder, FramedDecoder
from connectors.kafka.registry import Registry
from connectors.messages.decoders import JsonDecoder, MessageDecoder
from connectors.messages.encoding import encode_rows
from engine.core.settings.kafka import WorkerSettings
from engine.core.settings.run import RunSettings

#: The key and the message of each row of scores.
Encode = Callable[[pl.DataFrame], tuple[list[bytes], list[bytes]]]


def decoder_for(registry: Registry | None) -> MessageDecoder:
    return FramedDecoder(registry) if registry else JsonDecoder()


def score_encoder(settings: RunSettings | WorkerSettings, registry: Registry | None) -> Encode:
    if registry and settings.sends_avro and settings.scores_topic:
        return AvroEncoder(registry, settings.scores_topic).rows
    return encode_rows
