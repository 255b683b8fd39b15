"""A table's history, sent to a topic."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from connectors.errors import InputError
from connectors.events import Rejection, rejection_lines
from connectors.files import atomic
from connectors.kafka.address import Address, is_topic
from connectors.kafka.messages import AS_OF_HEADER
from connectors.kafka.probe import probe
from connectors.kafka.topics import ensure_topic
from connectors.kafka.writer import Writer
from connectors.messages.encoding import encode_events
from engine.commands.publish.settings import PublishSettings
from engine.commands.sources import open_source
from engine.core.progress import Progress
from engine.models.leaks import leaks_in, refuse_leaks
from replay.backlog import split


@dataclass(frozen=True)
class Published:
    topic: str
    partitions: int
    events: int
    rejected: int
    after_as_of: int
    as_of: date


def publish(source: Any, url: str, settings: PublishSettings, progress: Progress) -> Published:
    address, access = Address.parse(url), settings.kafka_access()
    if is_topic(source):
        raise InputError("The source must be a table, and only the destination a topic.")
    probe(address, access)
    replay = open_source(source, settings)
    # Only here is a loan's future at hand: a live run could not see a leak for a year.
    refuse_leaks(leaks_in(replay.preview()), settings.accept)
    topic = ensure_topic(address, access, settings.partitions)
    if settings.partitions not in (None, topic.partitions):
        raise InputError(
            f"The topic '{address.topic}' exists, and its number of partitions is {topic.partitions}. "
            "Leave out --partitions, or name a new topic."
        )
    rejected: list[Rejection] = []
    keys: list[bytes] = []
    messages: list[bytes] = []
    with Writer(address, access, linger_ms=0 if settings.rate else 20) as writer:
        sender = _PacedSender(writer, settings.rate)
        for day, events in replay.batches():
            progress(f"{day:%Y-%m}", (day - replay.first_day).days / max((replay.as_of - replay.first_day).days, 1))
            rejected += events.rejected
            new_keys, new_messages = encode_events(split(events, settings.since)[1] if settings.since else events)
            # The newest message is kept back, in case it is the last.
            keys, messages = keys[-1:] + new_keys, messages[-1:] + new_messages
            sender.send(keys[:-1], messages[:-1])
        # The others are stored first, so that a reader who sees this header can have them all.
        writer.flush()
        writer.send(keys[-1:], messages[-1:], [(AS_OF_HEADER, replay.as_of.isoformat().encode())])
        writer.flush()
    _report(rejected, settings.rejected)
    sent = sender.sent + len(keys[-1:])
    return Published(str(address), topic.partitions, sent, len(rejected), replay.after_as_of, replay.as_of)


class _PacedSender:
    def __init__(self, writer: Writer, rate: float | None) -> None:
        self._writer, self._rate = writer, rate
        self._began = 0.0
        self.sent = 0

    def send(self, keys: list[bytes], messages: list[bytes]) -> None:
        if not self.sent:
            self._began = time.monotonic()
        step = max(1, int(self._rate / 200) if self._rate else len(keys))
        for start in range(0, len(keys), step):
            if self._rate:
                time.sleep(max(0, self._began + (self.sent + start) / self._rate - time.monotonic()))
            self._writer.send(keys[start : start + step], messages[start : start + step])
        self.sent += len(keys)


def _report(rejected: Sequence[Rejection], path: Path | None) -> None:
    if path:
        with atomic(path) as scratch:
            scratch.write_bytes(rejection_lines(rejected))
    if rejected:
        first = rejected[0]
        logging.getLogger(__name__).warning(
            "Rows not sent: %s. The first is %s, row %s: %s %s",
            *(f"{len(rejected):,}", first.source, first.position, first.reason),
            f"All are in {path}." if path else "To keep them all, give --rejected FILE.",
        )
