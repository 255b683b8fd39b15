"""Reading topics from saved offsets. Only committed messages are read."""

import logging
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple
from uuid import UUID

from kafka import errors
from kafka.protocol.consumer import FetchRequest

from connectors.errors import EngineError
from connectors.kafka.batches import committed_batches
from connectors.kafka.cluster import READ_COMMITTED, Cluster, Partition, by_topic, check
from connectors.kafka.messages import Messages

_PARTITION_BYTES, _FETCH_BYTES = 2**20, 2**24
# A poll waits for every broker, so with several, one that has nothing must not keep the others' messages for long.
_WAIT_MS, _SHARED_WAIT_MS = 100, 20


class Gap(NamedTuple):
    """Offsets that aged out before they were read."""

    partition: Partition
    first: int
    last: int


def gap_at(cluster: Cluster, partition: Partition, offset: int, skip_expired: bool) -> Gap:
    """What lies between an offset that is out of range and the partition's first, if it may be skipped."""
    cluster.refresh()
    beginning = cluster.offsets([partition], "first")[partition]
    place = f"partition {partition.number} of the topic '{partition.topic}'"
    if offset >= beginning:
        raise EngineError(
            f"The saved offset {offset:,} is past the end of {place}: the broker has lost messages that were "
            "already read. Restore the topic, or start afresh with another --out or --group."
        )
    words = f"Offsets {offset:,} to {beginning - 1:,} of {place} aged out before they were read."
    if not skip_expired:
        raise EngineError(f"{words} Send those events again if you can, and give --skip-expired to go on.")
    logging.getLogger(__name__).warning("%s They are skipped.", words)
    return Gap(partition, offset, beginning - 1)


class TopicReader:
    """Reads every partition of some topics from `offsets`. The caller moves them on, once it has taken the messages.

    It joins no group, so no pause between polls can cost it a partition. `ends` says where each partition's committed
    messages end, and `written` where all its messages ended at the last `look`. `gaps` lists what was skipped.
    """

    def __init__(
        self, cluster: Cluster, topics: Sequence[str], offsets: dict[Partition, int], skip_expired: bool = False
    ) -> None:
        self._cluster, self._topics, self._skip_expired = cluster, topics, skip_expired
        self._served: dict[Partition, int] = {}
        self._polls = 0
        self.offsets = offsets
        self.ends: dict[Partition, int] = {}
        self.written: dict[Partition, int] = {}
        self.gaps: list[Gap] = []
        self.look()

    def look(self) -> None:
        """Ask which partitions there are, and where they end."""
        cluster = self._cluster
        cluster.refresh()
        partitions = [partition for name in self._topics for partition in cluster.topics[name].partitions]
        if not self.offsets:
            self.offsets |= cluster.offsets(partitions, "first")
        # A partition that was added has had nothing read, even if some of it has aged out.
        self.offsets |= dict.fromkeys(partitions - self.offsets.keys(), 0)
        self.ends = cluster.offsets(partitions, "committed")
        self.written = cluster.offsets(partitions, "written")

    def lags(self) -> dict[Partition, int]:
        return {partition: max(end - self.offsets[partition], 0) for partition, end in self.ends.items()}

    def poll(self, paused: Collection[Partition] = (), stops: Mapping[Partition, int] | None = None) -> Messages:
        """The next messages of the partitions that are not `paused`, each up to its offset in `stops`."""
        # A broker fills its answer in the order asked, so the partitions that have waited longest go first.
        wanted = sorted(self.ends.keys() - paused, key=lambda partition: (self._served.get(partition, 0), partition))
        messages = self._cluster.retrying(lambda: self._fetch(wanted, stops or {}))
        if messages:
            # An older broker is asked by name, and would answer for a topic that was made again.
            self._cluster.refresh()
        self._polls += 1
        self._served |= dict.fromkeys(messages.next_offsets, self._polls)
        return messages

    def _fetch(self, wanted: list[Partition], stops: Mapping[Partition, int]) -> Messages:
        topics, lags = self._cluster.topics, self.lags()
        alone = len({topics[each.topic].leaders[each.number] for each in wanted}) == 1
        wait = 0 if any(lags[each] for each in wanted) else _WAIT_MS if alone else _SHARED_WAIT_MS
        names = {topic.id: name for name, topic in topics.items()}
        messages = Messages()
        for answer in self._cluster.ask_leaders(wanted, lambda own: self._request(own, wait)):
            check(answer.error_code)
            for topic in answer.responses:
                for found in topic.partitions:
                    partition = Partition(topic.topic or names[str(topic.topic_id)], found.partition_index)
                    self._take(messages, partition, found, stops.get(partition, math.inf))
        return messages

    def _request(self, partitions: list[Partition], wait: int) -> Any:
        Named, topics = FetchRequest.FetchTopic, []
        for name, own in by_topic(partitions).items():
            places = [
                Named.FetchPartition(
                    partition=each.number, fetch_offset=self.offsets[each], partition_max_bytes=_PARTITION_BYTES
                )
                for each in own
            ]
            known = self._cluster.topics[name].id
            topics.append(Named(topic=name, topic_id=UUID(known) if known else None, partitions=places))
        sizes = {"max_wait_ms": wait, "min_bytes": 1, "max_bytes": _FETCH_BYTES}
        newest = 13 if all(topic.topic_id for topic in topics) else 12
        return FetchRequest(
            **sizes, isolation_level=READ_COMMITTED, topics=topics, forgotten_topics_data=[], max_version=newest
        )

    def _take(self, messages: Messages, partition: Partition, found: Any, stop: float) -> None:
        offset = self.offsets[partition]
        if found.error_code == errors.OffsetOutOfRangeError.errno:
            self.gaps.append(gap := gap_at(self._cluster, partition, offset, self._skip_expired))
            self.offsets[partition] = gap.last + 1
            return
        check(found.error_code, partition)
        self.ends[partition] = found.last_stable_offset
        batches = committed_batches(found.records or b"", found.aborted_transactions or ())
        messages.add(partition, (batch.between(offset, stop) for batch in batches if batch.end > offset))

    def drain(self) -> Iterator[Messages]:
        """Every message up to the ends that were last seen."""
        stops = dict(self.ends)
        while len(done := {each for each, stop in stops.items() if self.offsets[each] >= stop}) < len(stops):
            messages = self.poll(done, stops)
            self.offsets |= messages.next_offsets
            if messages:
                yield messages
