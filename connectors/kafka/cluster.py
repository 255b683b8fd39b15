"""Requests to a cluster's brokers, over kafka-python's connections.

The client's consumer and producer spend longer on each record than the engine spends on scoring it, keep stale
metadata, and bring a deleted topic back. So the engine sends its own requests, and waits for each answer.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self, TypeVar

from kafka import errors
from kafka.net import KafkaConnectionManager, NetworkSelector
from kafka.protocol.consumer import ListOffsetsRequest
from kafka.protocol.metadata import CoordinatorType, FindCoordinatorRequest, MetadataRequest

from connectors.kafka.access import Access
from connectors.kafka.address import Address
from connectors.kafka.errors import TopicGone, explained

T = TypeVar("T")

MAX_MESSAGE_BYTES = 64 * 2**20
READ_UNCOMMITTED, READ_COMMITTED = 0, 1
# Long enough for a new leader, or a new topic, to be known to every broker. Any longer failure is an outage.
BRIEF_SECONDS = 2.0
_TIMESTAMPS = {"first": -2, "committed": -1, "written": -1}


class Partition(NamedTuple):
    topic: str
    number: int

    def __str__(self) -> str:
        return f"{self.topic}/{self.number}"

    @classmethod
    def parse(cls, text: str) -> Self:
        topic, _, number = text.rpartition("/")
        return cls(topic, int(number))


@dataclass(frozen=True)
class Topic:
    """`id` differs between a topic and a later one of the same name. Brokers before Kafka 2.8 give none."""

    name: str
    id: str | None
    leaders: Mapping[int, int]

    @property
    def partitions(self) -> list[Partition]:
        return [Partition(self.name, number) for number in sorted(self.leaders)]


def client_options(address: Address, access: Access) -> dict[str, Any]:
    """What every client is made with."""
    return {
        "bootstrap_servers": list(address.brokers),
        "client_id": "vintage-engine",
        "reconnect_backoff_max_ms": 1000,
        **access.client_options(),
    }


def check(code: int, about: object = "") -> None:
    if code:
        raise errors.for_code(code)(str(about))


def by_topic(partitions: Iterable[Partition]) -> dict[str, list[Partition]]:
    grouped = defaultdict(list)
    for partition in partitions:
        grouped[partition.topic].append(partition)
    return grouped


class Cluster:
    """`topics` holds the topics in use, which `refresh` keeps up to date. It may be shared with a later connection."""

    def __init__(self, address: Address, access: Access, topics: dict[str, Topic] | None = None) -> None:
        self.address, self.access = address, access
        self.topics = {} if topics is None else topics
        self._coordinators: dict[tuple[CoordinatorType, str], int] = {}
        options = client_options(address, access)
        self._network = NetworkSelector()
        self._brokers = KafkaConnectionManager(
            self._network,
            **options,
            request_timeout_ms=1000 * access.answer_seconds,
            receive_message_max_bytes=2 * MAX_MESSAGE_BYTES,
        )
        try:
            with explained(address):
                self._brokers.bootstrap(1000 * access.answer_seconds)
            self.refresh()
        except BaseException:
            self.__exit__()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._brokers.close()
        self._network.close()

    def retrying(self, work: Callable[[], T], seconds: float = BRIEF_SECONDS, topic: str | None = None) -> T:
        """Do `work`, and for this long do it again, with fresh metadata, after each fault that may pass."""
        began, pause = None, 0.005
        with explained(self.address.sibling(topic) if topic else self.address):
            while True:
                waited = -1 if began is None else time.monotonic() - began
                try:
                    if began is not None:
                        self._coordinators.clear()
                        self._refresh(strict=waited >= BRIEF_SECONDS)
                    return work()
                except (errors.RetriableError, errors.UnknownBrokerIdError):
                    if waited >= seconds:
                        raise
                began = began or time.monotonic()
                time.sleep(pause := min(2 * pause, 0.2))

    def ask(self, request: Any) -> Any:
        """The answer of any broker."""
        return self._answers({None: request})[0]

    def ask_leaders(self, partitions: Iterable[Partition], request: Callable[[list[Partition]], Any]) -> list[Any]:
        """The answer of each broker that leads some of these partitions, to the `request` for those."""
        led = defaultdict(list)
        for partition in partitions:
            if (leader := self.topics[partition.topic].leaders.get(partition.number, -1)) < 0:
                raise errors.LeaderNotAvailableError(str(partition))
            led[leader].append(partition)
        return self._answers({leader: request(own) for leader, own in led.items()})

    def ask_coordinator(self, kind: CoordinatorType, key: str, request: Any) -> Any:
        if (kind, key) not in self._coordinators:
            found = self.ask(FindCoordinatorRequest(key=key, key_type=int(kind), min_version=1, max_version=3))
            check(found.error_code, key)
            self._coordinators[kind, key] = found.node_id
        return self._answers({self._coordinators[kind, key]: request})[0]

    def _answers(self, requests: Mapping[Any, Any]) -> list[Any]:
        async def exchange() -> list[Any]:
            asked = [self._brokers.send(request, broker) for broker, request in requests.items()]
            return [await answer for answer in asked]

        return self._brokers.run(exchange)

    def find(self, name: str) -> Topic | None:
        """The topic, if there is one. From now on it is in use, and `refresh` looks at it."""
        if topic := self.retrying(lambda: self._described([name]).get(name), topic=name):
            self.topics.setdefault(name, topic)
        return topic

    def names(self) -> list[str]:
        return [topic.name for topic in self.retrying(lambda: self.ask(MetadataRequest(topics=None))).topics]

    def refresh(self, seconds: float = BRIEF_SECONDS) -> None:
        """Learn of new partitions and leaders. Stop if a topic in use was deleted, or made again."""
        self.retrying(self._refresh, max(seconds, BRIEF_SECONDS))

    def _refresh(self, strict: bool = False) -> None:
        """Unless `strict`, an unknown topic may be one that this broker has yet to hear of."""
        found = self._described(self.topics)
        for name, known in self.topics.items():
            if name not in found:
                raise TopicGone(name, made_again=False) if strict else errors.UnknownTopicOrPartitionError(name)
            if known.id and found[name].id and known.id != found[name].id:
                raise TopicGone(name, made_again=True)
        self.topics |= found

    def _described(self, names: Iterable[str]) -> dict[str, Topic]:
        wanted = [MetadataRequest.MetadataRequestTopic(name=name) for name in names]
        answer = self.ask(MetadataRequest(topics=wanted, allow_auto_topic_creation=False, min_version=4))
        if not answer.brokers:
            raise errors.MetadataEmptyBrokerList(self.address.cluster)
        self._brokers.cluster.update_metadata(answer)
        found = {}
        for topic in answer.topics:
            if topic.error_code != errors.UnknownTopicOrPartitionError.errno:
                check(topic.error_code, topic.name)
                leaders = {each.partition_index: each.leader_id for each in topic.partitions}
                found[topic.name] = Topic(topic.name, str(topic.topic_id) if topic.topic_id else None, leaders)
        return found

    def offsets(
        self, partitions: Iterable[Partition], which: Literal["first", "committed", "written"]
    ) -> dict[Partition, int]:
        """Where partitions begin or end. What is `committed` ends at the first transaction that is still open."""
        wanted, Named = list(partitions), ListOffsetsRequest.ListOffsetsTopic

        def request(own: list[Partition]) -> Any:
            at = _TIMESTAMPS[which]
            topics = [
                Named(name, [Named.ListOffsetsPartition(partition_index=each.number, timestamp=at) for each in parts])
                for name, parts in by_topic(own).items()
            ]
            isolation = READ_COMMITTED if which == "committed" else READ_UNCOMMITTED
            return ListOffsetsRequest(
                replica_id=-1, isolation_level=isolation, topics=topics, min_version=2, max_version=7
            )

        def listed() -> dict[Partition, int]:
            found = {}
            for topic in (topic for answer in self.ask_leaders(wanted, request) for topic in answer.topics):
                for each in topic.partitions:
                    check(each.error_code, partition := Partition(topic.name, each.partition_index))
                    found[partition] = each.offset
            return {partition: found[partition] for partition in wanted}

        return self.retrying(listed)
