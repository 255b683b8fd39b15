"""Making kafka-python hand over a batch of records at a time.

The client spends longer on each record's objects than the engine spends on reading and scoring it. Here it sees
each batch as one record, whose value is a `Bulk`. It still checks sums, drops aborted transactions and keeps the
position. This leans on its private names, so a release that has not been tested is left to read in its own way.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import kafka
from kafka.consumer.fetcher import Fetcher
from kafka.record.default_records import DefaultRecord, DefaultRecordBatch
from kafka.record.util import decode_varint

TESTED_RELEASES = ("3.0.",)


class Bulk(NamedTuple):
    offsets: Sequence[int]
    keys: list[bytes | None]
    payloads: list[bytes | None]


def read_in_bulk(consumer: kafka.KafkaConsumer, wanted_header: str) -> None:
    """A `Bulk` has no headers, so a batch that may hold `wanted_header` still comes a record at a time."""

    def partition_records(first: int, partition: Any, records: Any, **options: Any) -> Any:
        return Fetcher.PartitionRecords(first, partition, _Batches(records, first, wanted_header.encode()), **options)

    if kafka.__version__.startswith(TESTED_RELEASES):
        consumer._fetcher.PartitionRecords = partition_records


class _Batches:
    def __init__(self, records: Any, first: int, wanted_header: bytes) -> None:
        self._records, self._first, self._wanted_header = records, first, wanted_header

    def next_batch(self) -> Any:
        batch = self._records.next_batch()
        # A fetch that starts inside a batch gets all of it, and the client must drop the records before the start.
        if isinstance(batch, DefaultRecordBatch) and not batch.is_control_batch and batch.base_offset >= self._first:
            return _Batch(batch, self._wanted_header)
        return batch


class _Batch:
    def __init__(self, batch: DefaultRecordBatch, wanted_header: bytes) -> None:
        self._batch, self._wanted_header = batch, wanted_header

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __iter__(self) -> Iterator[DefaultRecord]:
        batch = iter(self._batch)  # This decompresses it.
        data = bytes(batch._buffer)
        compacted = batch.records_count != batch.last_offset_delta + 1
        if compacted or self._wanted_header in data:
            return batch
        bulk = _split(data, batch._pos, batch.records_count, batch.base_offset)
        return iter([DefaultRecord(len(data), bulk.offsets[-1], batch.max_timestamp, 0, None, bulk, [])])


def _split(data: bytes, at: int, count: int, base_offset: int) -> Bulk:
    """A record is its length, attributes, timestamp, offset, key, value and headers.

    All but the last byte of a number are over 127. A length is stored doubled, and a null's is -1.
    """
    offsets, keys, payloads = bulk = Bulk(range(base_offset, base_offset + count), [], [])
    for _ in offsets:
        start = at
        while data[at] > 127:
            at += 1
        at += 2
        while data[at] > 127:
            at += 1
        at += 1
        while data[at] > 127:
            at += 1
        length = data[at + 1]
        length, at = decode_varint(data, at + 1) if length & 0x81 else (length >> 1, at + 2)
        keys.append(None if length < 0 else data[at : (at := at + length)])
        length, at = decode_varint(data, at)
        payloads.append(None if length < 0 else data[at : (at := at + length)])
        if data[at]:
            length, at = decode_varint(data, start)
            at += length
        else:
            at += 1
    return bulk
