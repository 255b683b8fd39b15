"""A table's history, sent to a topic."""

import logging
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from connectors.errors import InputError
from connectors.events import Events, Rejection, rejection_lines
from connectors.files import atomic
from connectors.kafka.address import Address, is_topic
from connectors.kafka.batches import AS_OF_HEADER
from connectors.kafka.cluster import Cluster
from connectors.kafka.errors import TopicGone
from connectors.kafka.framing import AvroEncoder
from connectors.kafka.outage import Outages
from connectors.kafka.probe import probe
from connectors.kafka.topics import ensure_topic
from connectors.kafka.writer import Writer
from connectors.messages.encoding import encode_events
from engine.commands.publish.settings import PublishSettings
from engine.commands.sources import open_source
from engine.commands.tapes import TapeReplay
from engine.core.progress import Progress
from engine.models.leaks import leaks_in, refuse_leaks
from replay.backlog import joined, split
from replay.clock import Replay
from replay.tapes.messages import encode_snapshots

_GATHERED = 20_000
_CHECK_SECONDS = 1.0


@dataclass(frozen=True)
class Published:
    topic: str
    partitions: int
    events: int
    rejected: int
    after_as_of: int
    as_of: date


def publish(source: Any, url: str, settings: PublishSettings, progress: Progress) -> Published:
    address, access = Address.parse(url).single(), settings.kafka_access()
    if is_topic(source):
        raise InputError("The source must be a table, and only the destination a topic.")
    registry = settings.registry()
    avro = AvroEncoder(registry, address.topic) if registry and settings.sends_avro else None
    probe(address, access)
    replay = open_source(source, settings)
    # Only here is a loan's future at hand: a live run could not see a leak for a year.
    refuse_leaks(leaks_in(replay.preview()), settings.accept)
    if avro and isinstance(replay, TapeReplay):
        raise InputError("A tape's snapshots are sent as JSON. Leave out the flags for Avro and its registry.")
    if avro:
        # The schema is registered first, so that nothing can wait for the registry in the middle.
        Outages(address, access, threading.Event(), registry).run(partial(avro.events, ()))
    with Cluster(address, access) as cluster:
        partitions = len(ensure_topic(cluster, address.topic, settings.partitions).leaders)
        if settings.partitions not in (None, partitions):
            raise InputError(
                f"The topic '{address.topic}' exists, and its number of partitions is {partitions}. "
                "Leave out --partitions, or name a new topic."
            )
        sender, rejected = _Sender(cluster, settings.rate), list[Rejection]()
        for day, own_rejected, (keys, messages) in _encoded(replay, settings.since):
            progress(f"{day:%Y-%m}", (day - replay.first_day).days / max((replay.as_of - replay.first_day).days, 1))
            rejected += own_rejected
            sender.send(keys, avro.events(messages) if avro else messages)
        sender.end(replay.as_of)
    _report(rejected, settings.rejected)
    return Published(str(address), partitions, sender.sent, len(rejected), replay.after_as_of, replay.as_of)


def _encoded(
    replay: Replay, since: date | None
) -> Iterator[tuple[date, Sequence[Rejection], tuple[list[bytes], list[bytes]]]]:
    """By date: the rows that cannot be sent, and the keys and messages of the others."""
    if isinstance(replay, TapeReplay):
        for month, rows in replay.periods.months():
            is_new = (last_day := rows.last_day) and (not since or last_day >= since)
            yield month, rows.rejected, encode_snapshots(month, rows) if is_new else ([], [])
    else:
        for day, events in _gathered(replay.batches()):
            yield day, events.rejected, encode_events(split(events, since)[1] if since else events)


def _gathered(months: Iterable[tuple[date, Events]]) -> Iterator[tuple[date, Events]]:
    """Small months together, since encoding has a fixed cost."""
    held, count = [], 0
    for day, events in months:
        held.append(events)
        if (count := count + len(events)) >= _GATHERED:
            yield day, joined(held)
            held, count = [], 0
    if held:
        yield day, joined(held)


class _Sender:
    """Sends at a `rate`, and keeps the newest message back in case it is the last."""

    def __init__(self, cluster: Cluster, rate: float | None) -> None:
        self._cluster, self._rate = cluster, rate
        self._writer = Writer(cluster, cluster.address.topic, cluster.access.patience)
        self._keys: list[bytes] = []
        self._messages: list[bytes] = []
        self._began = self._checked = 0.0
        self.sent = 0

    def send(self, keys: list[bytes], messages: list[bytes]) -> None:
        keys, messages = self._keys + keys, self._messages + messages
        self._keys, self._messages = keys[-1:], messages[-1:]
        self._began = self._began or time.monotonic()
        step = max(1, int(self._rate / 200)) if self._rate else _GATHERED
        for start in range(0, len(keys) - 1, step):
            if self._rate:
                time.sleep(max(0, self._began + self.sent / self._rate - time.monotonic()))
            own = slice(start, min(start + step, len(keys) - 1))
            self._writer.send(keys[own], messages[own])
            self.sent += own.stop - own.start
            if time.monotonic() - self._checked > _CHECK_SECONDS:
                self._check_topic()

    def end(self, as_of: date) -> None:
        """The others have been stored, so a reader who sees the last message's header can have them all."""
        self._check_topic()
        self._writer.send(self._keys, self._messages, [[(AS_OF_HEADER, as_of.isoformat().encode())]])
        self.sent += len(self._keys)

    def _check_topic(self) -> None:
        try:
            self._cluster.refresh(self._cluster.access.patience)
        except TopicGone as fault:
            raise fault.advised("What had been sent to it is gone: publish again.") from None
        self._checked = time.monotonic()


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
