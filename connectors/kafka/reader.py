"""Reading a topic: alone from saved offsets, or as one of a consumer group. Only committed messages are read."""

import logging
import math
import time
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any, Self

from kafka import KafkaConsumer, errors
from kafka.structs import ConsumerGroupMetadata, MemberState, TopicPartition

from connectors.errors import EngineError
from connectors.kafka.access import Access
from connectors.kafka.address import Address
from connectors.kafka.bulk import read_in_bulk
from connectors.kafka.errors import explained
from connectors.kafka.messages import AS_OF_HEADER, Messages
from connectors.kafka.topics import client_options

SESSION_SECONDS = 10
_POLL_SECONDS = 0.2
_PROBE_SECONDS = 1.0
# A join that ends between two polls is begun again, so a group's polls are long.
_JOIN_SECONDS = 1.0


class _Reader:
    """`ends` has the offset at which each partition ended when the broker was last asked."""

    def __init__(self, address: Address, access: Access, skip_expired: bool, **options: Any) -> None:
        self._address, self._skip_expired = address, skip_expired
        self._timeout_ms = 1000 * access.answer_seconds
        self._probed = -math.inf
        self.ends: dict[int, int] = {}
        with explained(address):
            self._consumer = KafkaConsumer(
                **client_options(address, access),
                **options,
                isolation_level="read_committed",
                enable_auto_commit=False,
                auto_offset_reset="none",
                allow_auto_create_topics=False,
                # Every other request to a broker waits behind a fetch that finds nothing.
                fetch_max_wait_ms=100,
                max_poll_records=20_000,
                metadata_max_age_ms=5_000,
                metrics_enabled=False,
            )
        read_in_bulk(self._consumer, AS_OF_HEADER)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._consumer.close(timeout_ms=1000)

    def probe(self) -> None:
        """Ask where the partitions end. A poll finds nothing on a dead broker, whereas this fails."""
        with explained(self._address):
            numbers = self._consumer.partitions_for_topic(self._address.topic)
            if not numbers:
                raise errors.UnknownTopicOrPartitionError(self._address.topic)
            ends = self._consumer.end_offsets([self._partition(number) for number in numbers], self._timeout_ms)
        self.ends = {partition.partition: end for partition, end in sorted(ends.items())}
        self._probed = time.monotonic()

    def _partition(self, number: int) -> TopicPartition:
        return TopicPartition(self._address.topic, number)

    def _beginning(self, number: int) -> int:
        with explained(self._address):
            return self._consumer.beginning_offsets([self._partition(number)], self._timeout_ms)[
                self._partition(number)
            ]

    def _positions(self, numbers: Iterable[int]) -> dict[int, int]:
        """The next offsets to read, where known. Transactions' markers and aborted messages move them unseen."""
        with explained(self._address), suppress(errors.NoOffsetForPartitionError):
            positions = {number: self._consumer.position(self._partition(number), 100) for number in numbers}
            return {number: position for number, position in positions.items() if position is not None}
        return {}

    def _poll(self, seconds: float, stops: Mapping[int, int]) -> Messages:
        messages = Messages(self._address.topic)
        with explained(self._address):
            try:
                for partition, records in self._consumer.poll(1000 * seconds).items():
                    messages.add(partition.partition, records, stops.get(partition.partition, math.inf))
            except errors.NoOffsetForPartitionError as error:
                for partition in error.args[0]:
                    self._consumer.seek(partition, self._beginning(partition.partition))
            except errors.OffsetOutOfRangeError as error:
                for partition, offset in error.args[0].items():
                    self._consumer.seek(partition, self._after_gap(partition.partition, offset))
        return messages

    def _probe_if_due(self) -> None:
        if time.monotonic() - self._probed >= _PROBE_SECONDS:
            self.probe()

    def _after_gap(self, number: int, offset: int) -> int:
        beginning = self._beginning(number)
        place = f"partition {number} of the topic '{self._address.topic}'"
        if offset >= beginning:
            raise EngineError(
                f"The saved offset {offset:,} is past the end of {place}: the broker has lost messages that were "
                "already read. Restore the topic, or start afresh with another --out or --group."
            )
        gap = f"Offsets {offset:,} to {beginning - 1:,} of {place} aged out before they were read."
        if not self._skip_expired:
            raise EngineError(f"{gap} Send those events again if you can, and give --skip-expired to go on.")
        logging.getLogger(__name__).warning("%s They are skipped.", gap)
        return beginning


class TopicReader(_Reader):
    """Reads every partition from `offsets`, which it keeps up to date, or else from its beginning.

    It joins no group, so no pause between polls can cost it a partition.
    """

    def __init__(self, address: Address, access: Access, offsets: dict[int, int], skip_expired: bool = False) -> None:
        super().__init__(address, access, skip_expired, fetch_max_bytes=2**24)
        self.offsets = offsets

    def probe(self) -> None:
        known = set(self.ends)
        super().probe()
        if self.ends.keys() != known:
            self._consumer.assign([self._partition(number) for number in self.ends])
            for number in self.ends:
                if number not in self.offsets:
                    self.offsets[number] = self._beginning(number)
                self._consumer.seek(self._partition(number), self.offsets[number])

    def poll(self, paused: Collection[int] = (), stops: Mapping[int, int] | None = None) -> Messages:
        """The next messages of the partitions that are not `paused`, each up to its offset in `stops`."""
        stops = stops or {}
        self._probe_if_due()
        for number in self.ends:
            (self._consumer.pause if number in paused else self._consumer.resume)(self._partition(number))
        messages = self._poll(_POLL_SECONDS, stops)
        unmoved = self._positions(number for number, lag in self.lags().items() if lag and number not in messages.spans)
        self.offsets.update({number: min(offset, stops.get(number, offset)) for number, offset in unmoved.items()})
        self.offsets.update(messages.next_offsets())
        return messages

    def skip_to_last(self) -> None:
        """Leave only each partition's last message to read."""
        self.probe()
        for number, end in self.ends.items():
            self.offsets[number] = max(end - 1, self.offsets[number])
            self._consumer.seek(self._partition(number), self.offsets[number])

    def lags(self) -> dict[int, int]:
        return {number: max(end - self.offsets[number], 0) for number, end in self.ends.items()}


class GroupReader(_Reader):
    """Reads this member's share of the partitions, from the group's committed offsets or else from the beginning."""

    def __init__(self, address: Address, access: Access, group: str, skip_expired: bool = False) -> None:
        timing = {"session_timeout_ms": 1000 * SESSION_SECONDS, "heartbeat_interval_ms": 500}
        # A poll's results must fit in one short transaction.
        super().__init__(address, access, skip_expired, group_id=group, fetch_max_bytes=2**20, **timing)
        self._offsets: dict[int, int] = {}

    def poll(self) -> tuple[Messages, dict[int, int], ConsumerGroupMetadata]:
        """The next messages, the offsets to commit with their results, and the membership to commit them under."""
        if not self._consumer.subscription():
            self._consumer.subscribe([self._address.topic])
        self._probe_if_due()
        messages = self._poll(_JOIN_SECONDS, {})
        membership = self._consumer.group_metadata()
        assigned = {partition.partition for partition in self._consumer.assignment()}
        self._offsets = {number: offset for number, offset in self._offsets.items() if number in assigned}
        moved = messages.next_offsets()
        if not messages and membership.state == MemberState.STABLE:
            moved = dict(self._positions(assigned).items() - self._offsets.items())
        self._offsets |= moved
        return messages, moved, membership

    def lags(self) -> dict[int, int]:
        return {number: max(self.ends.get(number, 0) - offset, 0) for number, offset in self._offsets.items()}

    def group_reached(self, stops: Mapping[int, int]) -> bool:
        """Whether the group as a whole has committed these offsets."""
        if any(offset < stops.get(number, 0) for number, offset in self._offsets.items()):
            return False
        # There is no answer while another member's transaction is open.
        with explained(self._address), suppress(errors.KafkaTimeoutError):
            committed = (self._consumer.committed(self._partition(number), timeout_ms=1000) for number in stops)
            return all((offset or 0) >= stop for offset, stop in zip(committed, stops.values(), strict=True))
        return False

    def note(self) -> str:
        """The note that was last committed with the group's offsets, once no transaction is about to change it."""
        with explained(self._address):
            committed = self._consumer.committed(self._partition(0), metadata=True, timeout_ms=self._timeout_ms)
        return committed.metadata if committed else ""
