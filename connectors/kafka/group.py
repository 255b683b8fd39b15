"""Reading topics as one member of a consumer group, and looking up what a group has committed."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

from kafka import KafkaConsumer, TopicPartition, errors
from kafka.net import KafkaNetClient
from kafka.protocol.consumer import OffsetFetchRequest
from kafka.protocol.metadata import CoordinatorType
from kafka.structs import ConsumerGroupMetadata, MemberState

from connectors.kafka.batches import Batch
from connectors.kafka.cluster import Cluster, Partition, by_topic, check, client_options
from connectors.kafka.errors import explained
from connectors.kafka.messages import Messages
from connectors.kafka.reader import gap_at

SESSION_SECONDS = 10
# A join that ends between two polls is begun again, so a group's polls are long.
_POLL_SECONDS = 1.0


def committed(cluster: Cluster, group: str, partitions: Iterable[Partition]) -> dict[Partition, tuple[int, str]]:
    """Each offset that the group has committed, with its note. What an open transaction holds does not show."""
    Named = OffsetFetchRequest.OffsetFetchRequestTopic
    topics = [Named(name, [each.number for each in own]) for name, own in by_topic(partitions).items()]

    def fetched() -> dict[Partition, tuple[int, str]]:
        request = OffsetFetchRequest(group_id=group, topics=topics, min_version=2, max_version=7)
        answer, found = cluster.ask_coordinator(CoordinatorType.GROUP, group, request), {}
        check(answer.error_code, group)
        for topic in answer.topics:
            for each in topic.partitions:
                check(each.error_code, topic.name)
                if each.committed_offset >= 0:
                    found[Partition(topic.name, each.partition_index)] = each.committed_offset, each.metadata or ""
        return found

    return cluster.retrying(fetched, cluster.access.answer_seconds)


def _network_client(**options: Any) -> KafkaNetClient:
    """The consumer's own `allow_auto_create_topics` never reaches its requests for metadata."""
    client = KafkaNetClient(**options)
    client.cluster.config["allow_auto_create_topics"] = False
    return client


class GroupReader:
    """Reads this member's share of the partitions, from the group's committed offsets or else from the beginning.

    `ends` has the offset at which each partition's committed messages ended at the last `look`.
    """

    def __init__(self, cluster: Cluster, topics: Sequence[str], group: str, skip_expired: bool = False) -> None:
        self._cluster, self._topics, self._group, self._skip_expired = cluster, topics, group, skip_expired
        self._offsets: dict[Partition, int] = {}
        self.look()
        with explained(cluster.address):
            self._consumer = KafkaConsumer(
                *topics,
                **client_options(cluster.address, cluster.access),
                kafka_client=_network_client,
                bootstrap_timeout_ms=1000 * cluster.access.answer_seconds,
                group_id=group,
                session_timeout_ms=1000 * SESSION_SECONDS,
                heartbeat_interval_ms=500,
                isolation_level="read_committed",
                enable_auto_commit=False,
                auto_offset_reset="none",
                # Every other request to a broker waits behind a fetch that finds nothing.
                fetch_max_wait_ms=100,
                # A poll's results must fit in one short transaction.
                fetch_max_bytes=2**20,
                max_poll_records=20_000,
                metadata_max_age_ms=5_000,
                metrics_enabled=False,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._consumer.close(timeout_ms=1000)

    def look(self) -> None:
        """Ask where the partitions end. A poll finds nothing on a dead broker, whereas this fails."""
        self._cluster.refresh()
        partitions = [partition for name in self._topics for partition in self._cluster.topics[name].partitions]
        self.ends = self._cluster.offsets(partitions, "committed")

    def poll(self) -> tuple[Messages, ConsumerGroupMetadata]:
        """The next messages, with the offsets to commit, and the membership to commit them under."""
        with explained(self._cluster.address):
            messages = self._messages()
            membership = self._consumer.group_metadata()
            assigned = {Partition(*partition) for partition in self._consumer.assignment()}
            self._offsets = {partition: at for partition, at in self._offsets.items() if partition in assigned}
            if not messages and membership.state == MemberState.STABLE:
                messages.next_offsets = dict(self._positions(assigned).items() - self._offsets.items())
        if messages.next_offsets:
            # The consumer asks by name, and would read on in a topic that was made again.
            self._cluster.refresh()
        self._offsets |= messages.next_offsets
        return messages, membership

    def _messages(self) -> Messages:
        messages, consumer = Messages(), self._consumer
        try:
            for partition, records in consumer.poll(1000 * _POLL_SECONDS).items():
                columns = [each.offset for each in records], [each.key for each in records]
                batch = Batch(*columns, [each.value for each in records], records[-1].offset + 1)
                messages.add(Partition(*partition), [batch])
        except errors.NoOffsetForPartitionError as error:
            self._cluster.refresh()
            for new, first in self._cluster.offsets([Partition(*each) for each in error.args[0]], "first").items():
                consumer.seek(TopicPartition(*new), first)
        except errors.OffsetOutOfRangeError as error:
            for partition, offset in error.args[0].items():
                gap = gap_at(self._cluster, Partition(*partition), offset, self._skip_expired)
                consumer.seek(partition, gap.last + 1)
        return messages

    def _positions(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """The next offsets to read, where known. Transactions' markers and aborted messages move them unseen."""
        with suppress(errors.NoOffsetForPartitionError):
            positions = {each: self._consumer.position(TopicPartition(*each), 100) for each in partitions}
            return {partition: position for partition, position in positions.items() if position is not None}
        return {}

    def lags(self) -> dict[Partition, int]:
        return {partition: max(self.ends.get(partition, 0) - at, 0) for partition, at in self._offsets.items()}

    def group_reached(self, stops: Mapping[Partition, int]) -> bool:
        """Whether the group as a whole has committed these offsets."""
        if any(offset < stops.get(partition, 0) for partition, offset in self._offsets.items()):
            return False
        found = committed(self._cluster, self._group, stops)
        return all(partition in found and found[partition][0] >= stop for partition, stop in stops.items() if stop)
