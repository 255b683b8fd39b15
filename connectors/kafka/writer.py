"""Sending messages, plainly or in transactions. Each call returns once the broker has stored what it was given."""

import random
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from kafka import errors
from kafka.protocol.metadata import CoordinatorType
from kafka.protocol.producer import (
    AddOffsetsToTxnRequest,
    AddPartitionsToTxnRequest,
    EndTxnRequest,
    InitProducerIdRequest,
    ProduceRequest,
    TxnOffsetCommitRequest,
)
from kafka.structs import ConsumerGroupMetadata

from connectors.kafka.batches import Headers, lengths_of, packed, partitions_of, stored_headers
from connectors.kafka.cluster import Cluster, Partition, by_topic, check

_BATCH_BYTES, _REQUEST_BYTES, _RECORD_BYTES = 2**19, 2**24, 12
_TOO_LARGE = (errors.MessageSizeTooLargeError.errno, errors.RecordListTooLargeError.errno)
_EVERY_REPLICA = -1
# From the next versions on, a transaction follows other rules.
_PRODUCE_VERSION, _TRANSACTION_VERSION = 9, 3


class _Chunk(NamedTuple):
    keys: list[bytes | None]
    payloads: list[bytes]
    endings: list[bytes]

    def part(self, rows: Sequence[int]) -> "_Chunk":
        keys, payloads, endings = self
        return _Chunk([keys[row] for row in rows], [payloads[row] for row in rows], [endings[row] for row in rows])


class Writer:
    """Writes to one topic in use. A message goes to the partition that Kafka's Java client would choose for its key.

    Batches are numbered, so one that is sent again after a fault is stored once. `ends` has the offset that follows
    this writer's last message in each partition.
    """

    _name: str | None = None

    def __init__(self, cluster: Cluster, topic: str, seconds: float | None = None) -> None:
        """A fault that may pass is waited out for `seconds`: by default, the time allowed for one answer."""
        self._cluster, self._topic = cluster, topic
        self._seconds = seconds or cluster.access.answer_seconds
        self._sequences: dict[Partition, int] = defaultdict(int)
        self._producer = self._retrying(self._identify)
        self.ends: dict[Partition, int] = {}

    def _identify(self) -> tuple[int, int]:
        answer = self._cluster.ask(InitProducerIdRequest(transactional_id=None, max_version=_TRANSACTION_VERSION))
        check(answer.error_code)
        return answer.producer_id, answer.producer_epoch

    def _retrying(self, work: Callable[[], Any]) -> Any:
        return self._cluster.retrying(work, self._seconds, self._topic)

    def send(self, keys: Sequence[bytes | None], payloads: Sequence[bytes], headers: Sequence[Headers] = ()) -> None:
        """`headers` has those of each message, if any has some."""
        if not keys:
            return
        endings = list(map(stored_headers, headers)) or [stored_headers(())] * len(keys)
        queues = self._shared_out(_Chunk(list(keys), list(payloads), endings))
        self._enlist(queues)
        while queues:
            self._retrying(lambda: self._produce(queues))

    def _shared_out(self, whole: _Chunk) -> dict[Partition, deque[_Chunk]]:
        partitions = self._cluster.topics[self._topic].partitions
        keys = [random.randbytes(4) if key is None else key for key in whole.keys]
        chosen = partitions_of(keys, len(partitions))
        sizes = lengths_of(keys) + lengths_of(whole.payloads) + lengths_of(whole.endings)
        numbers, queues = np.unique(chosen).tolist(), {}
        limit = min(_BATCH_BYTES, _REQUEST_BYTES // len(numbers))
        for number in numbers:
            rows = np.flatnonzero(chosen == number)
            cuts = np.flatnonzero(np.diff(np.cumsum(sizes[rows] + _RECORD_BYTES) // limit)) + 1
            queues[partitions[number]] = deque(whole.part(piece.tolist()) for piece in np.split(rows, cuts))
        return queues

    def _enlist(self, partitions: Iterable[Partition]) -> None:
        """Called before these partitions are written to."""

    def _produce(self, queues: dict[Partition, deque[_Chunk]]) -> None:
        """Send each partition's first chunk, and take those that were stored off their queues."""
        Named = ProduceRequest.TopicProduceData

        def request(own: list[Partition]) -> Any:
            data = [
                Named.PartitionProduceData(
                    each.number,
                    packed(*queues[each][0], self._producer, self._sequences[each], bool(self._name)),
                )
                for each in own
            ]
            return ProduceRequest(
                transactional_id=self._name,
                acks=_EVERY_REPLICA,
                timeout_ms=int(1000 * self._cluster.access.answer_seconds),
                topic_data=[Named(name=self._topic, partition_data=data)],
                max_version=_PRODUCE_VERSION,
            )

        faults = []
        for answer in self._cluster.ask_leaders(queues, request):
            for result in answer.responses[0].partition_responses:
                queue = queues[partition := Partition(self._topic, result.index)]
                count = len(queue[0].keys)
                if not result.error_code:
                    self._stored(partition, result.base_offset, count)
                    queue.popleft()
                elif result.error_code in _TOO_LARGE and count > 1:
                    whole = queue.popleft()
                    queue.extendleft([whole.part(range(count // 2, count)), whole.part(range(count // 2))])
                else:
                    faults.append((result.error_code, result.error_message or partition))
                if not queue:
                    del queues[partition]
        for fault in faults:
            check(*fault)

    def _stored(self, partition: Partition, first: int, count: int) -> None:
        self._sequences[partition] = (self._sequences[partition] + count) % 2**31
        self.ends[partition] = first + count


class TransactionalWriter(Writer):
    """A `read_committed` reader sees what this sends only at `commit`.

    Making one ends the unfinished transaction of any earlier writer of the same `name`, and shuts that writer out.
    The broker aborts a transaction that has been open for `timeout` seconds. `interleaved` says that messages of
    another writer have come after an offset in `ends`.
    """

    def __init__(self, cluster: Cluster, topic: str, name: str, timeout: float) -> None:
        self._name, self._timeout = name, timeout
        self._enlisted: set[Partition] = set()
        self.interleaved = False
        super().__init__(cluster, topic)

    def _ask(self, kind: Any, **fields: Any) -> Any:
        assert self._name
        request = kind(**fields, max_version=_TRANSACTION_VERSION)
        return self._cluster.ask_coordinator(CoordinatorType.TRANSACTION, self._name, request)

    def _identify(self) -> tuple[int, int]:
        milliseconds = int(1000 * self._timeout)
        answer = self._ask(InitProducerIdRequest, transactional_id=self._name, transaction_timeout_ms=milliseconds)
        check(answer.error_code, self._name)
        return answer.producer_id, answer.producer_epoch

    @property
    def _identity(self) -> dict[str, Any]:
        return {"transactional_id": self._name, "producer_id": self._producer[0], "producer_epoch": self._producer[1]}

    def _enlist(self, partitions: Iterable[Partition]) -> None:
        if not (new := set(partitions) - self._enlisted):
            return
        topic = AddPartitionsToTxnRequest.AddPartitionsToTxnTopic(self._topic, sorted(each.number for each in new))
        fields = {f"v3_and_below_{name}": value for name, value in (self._identity | {"topics": [topic]}).items()}

        def add() -> None:
            (result,) = self._ask(AddPartitionsToTxnRequest, **fields).results_by_topic_v3_and_below
            for each in result.results_by_partition:
                if each.partition_error_code != errors.OperationNotAttemptedError.errno:
                    check(each.partition_error_code, self._topic)

        self._retrying(add)
        self._enlisted |= new

    def _stored(self, partition: Partition, first: int, count: int) -> None:
        # A transaction's marker takes one offset.
        self.interleaved |= first > self.ends.get(partition, first) + 1
        super()._stored(partition, first, count)

    def commit(self, offsets: Mapping[Partition, int], group: ConsumerGroupMetadata, note: str = "") -> None:
        """Commit the messages sent and a group's offsets, both or neither. `note` is kept with the offsets."""
        Named, identity = TxnOffsetCommitRequest.TxnOffsetCommitRequestTopic, self._identity

        def place(partition: Partition) -> Any:
            return Named.TxnOffsetCommitRequestPartition(
                partition_index=partition.number, committed_offset=offsets[partition], committed_metadata=note
            )

        def send_offsets() -> None:
            check(self._ask(AddOffsetsToTxnRequest, **identity, group_id=group.group_id).error_code, group.group_id)
            request = TxnOffsetCommitRequest(
                **identity,
                group_id=group.group_id,
                generation_id=group.generation_id,
                member_id=group.member_id,
                topics=[Named(name, list(map(place, own))) for name, own in by_topic(offsets).items()],
                max_version=_TRANSACTION_VERSION,
            )
            for topic in self._cluster.ask_coordinator(CoordinatorType.GROUP, group.group_id, request).topics:
                for each in topic.partitions:
                    check(each.error_code, group.group_id)

        self._retrying(send_offsets)
        # Messages are sent to a topic by its name, which may have come to mean another.
        self._cluster.refresh()
        self._retrying(lambda: check(self._ask(EndTxnRequest, **identity, committed=True).error_code, self._name))
        self._enlisted.clear()

    def abort(self) -> None:
        """Let the topic's readers go on at once, and not only when the transaction times out."""
        if self._enlisted:
            self._cluster.retrying(lambda: self._ask(EndTxnRequest, **self._identity, committed=False), 0)
            self._enlisted.clear()
