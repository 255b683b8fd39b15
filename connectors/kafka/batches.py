"""Kafka's record batches, taken apart and put together without an object for each record.

A record is its length, attributes, timestamp, offset, key, value and headers. A number is stored doubled, in bytes of
which all but the last are over 127, and a null's length is -1.
"""

import struct
import time
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np
from kafka import codec, errors
from kafka.record import MemoryRecords
from kafka.record.default_records import DefaultRecordBatch
from kafka.record.util import calc_crc32c, decode_varint, encode_varint
from numpy.typing import NDArray

Headers = Sequence[tuple[str, bytes]]

# On the last message of a published history: the day up to which its outcomes are known.
AS_OF_HEADER = "vintage-engine.as-of"

_HEADER_BYTES = DefaultRecordBatch.HEADER_STRUCT.size
_CODECS = {0: bytes, 1: codec.gzip_decode, 2: codec.snappy_decode, 3: codec.lz4_decode, 4: codec.zstd_decode}
_TRANSACTIONAL = 0x10
# From each of these on, a number takes one more byte.
_WIDTHS = [2**6, 2**13, 2**20, 2**27]


class Batch(NamedTuple):
    """`end` is the offset that follows it, and `time` its latest timestamp, in milliseconds."""

    offsets: Sequence[int]
    keys: list[bytes | None]
    payloads: list[bytes | None]
    end: int
    time: int = 0
    as_of: bytes | None = None

    def between(self, first: int, stop: float) -> "Batch":
        if not self.offsets or (first <= self.offsets[0] and self.end <= stop):
            return self._replace(end=int(min(self.end, stop)))
        own = slice(bisect_left(self.offsets, first), bisect_left(self.offsets, stop))
        as_of = self.as_of if self.end <= stop else None
        return Batch(self.offsets[own], self.keys[own], self.payloads[own], int(min(self.end, stop)), self.time, as_of)


def committed_batches(data: bytes, aborted: Iterable[Any]) -> Iterator[Batch]:
    """The batches of one partition's fetch. A transaction's marker, and an `aborted` one's batches, come empty."""
    to_come = sorted(((each.first_offset, each.producer_id) for each in aborted), reverse=True)
    aborting: set[int] = set()
    at = 0
    for batch in MemoryRecords(data):
        start, at = at, at + batch.size_in_bytes
        if not batch.validate_crc():
            raise errors.CorruptRecordError(f"the batch at offset {batch.base_offset} fails its checksum")
        if not isinstance(batch, DefaultRecordBatch):
            yield from (Batch([each.offset], [each.key], [each.value], each.offset + 1) for each in batch)
            continue
        while to_come and to_come[-1][0] <= batch.last_offset:
            aborting.add(to_come.pop()[1])
        if batch.is_control_batch:
            aborting.discard(batch.producer_id)
        if batch.is_control_batch or (batch.is_transactional and batch.producer_id in aborting):
            yield Batch([], [], [], batch.next_offset)
        else:
            yield _opened(batch, data[start + _HEADER_BYTES : at])


def _opened(batch: DefaultRecordBatch, body: bytes) -> Batch:
    compacted = batch.records_count != batch.last_offset_delta + 1
    if not compacted and AS_OF_HEADER.encode() not in (body := bytes(_CODECS[batch.compression_type](body))):
        offsets = range(batch.base_offset, batch.next_offset)
        return Batch(offsets, *_split(body, len(offsets)), batch.next_offset, batch.max_timestamp)
    records = list(batch)
    declared = (value or b"" for each in records for name, value in each.headers if name == AS_OF_HEADER)
    columns = [each.offset for each in records], [each.key for each in records], [each.value for each in records]
    return Batch(*columns, batch.next_offset, batch.max_timestamp, max(declared, default=None))


def _split(data: bytes, count: int) -> tuple[list[bytes | None], list[bytes | None]]:
    keys: list[bytes | None] = []
    payloads: list[bytes | None] = []
    at = 0
    for _ in range(count):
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
        # Most messages have between 64 and 8,191 bytes, and so a length of two.
        if (low := data[at]) & 0x81 == 0x80 and (high := data[at + 1]) < 0x80:
            length, at = (low & 0x7F | high << 7) >> 1, at + 2
        else:
            length, at = decode_varint(data, at)
        payloads.append(None if length < 0 else data[at : (at := at + length)])
        if data[at]:
            length, at = decode_varint(data, start)
            at += length
        else:
            at += 1
    return keys, payloads


class _Numbers(dict[int, bytes]):
    """Each number as it is stored, worked out when first wanted."""

    def __missing__(self, number: int) -> bytes:
        stored = bytearray()
        encode_varint(number, stored.append)
        return self.setdefault(number, bytes(stored))


_STORED = _Numbers()


def stored_headers(headers: Headers) -> bytes:
    texts = (text for name, value in headers for text in (name.encode(), value))
    return _STORED[len(headers)] + b"".join(_STORED[len(text)] + text for text in texts)


def packed(
    keys: Sequence[bytes | None],
    payloads: Sequence[bytes],
    endings: Sequence[bytes],
    producer: tuple[int, int],
    sequence: int,
    transactional: bool,
) -> bytes:
    """One batch of these records, which end in their `stored_headers`. `producer` is an id and its epoch."""
    number, count, now = _STORED.__getitem__, len(keys), int(1000 * time.time())
    named = [key or b"" for key in keys]
    numbers = np.stack([np.arange(count), lengths_of(named), lengths_of(payloads)])
    sizes = np.searchsorted(_WIDTHS, numbers, "right") + 1
    lengths = 2 + sizes.sum(axis=0) + numbers[1:].sum(axis=0) + lengths_of(endings)
    if None in keys:
        numbers[1, [key is None for key in keys]] = -1
    offsets, key_lengths, payload_lengths = (map(number, each) for each in numbers.tolist())
    starts = map(number, lengths.tolist())
    records = zip(starts, repeat(b"\0\0"), offsets, key_lengths, named, payload_lengths, payloads, endings)
    summed = struct.pack(">hiqqqhii", _TRANSACTIONAL * transactional, count - 1, now, now, *producer, sequence, count)
    summed += b"".join(chain.from_iterable(records))
    return struct.pack(">qiibI", 0, len(summed) + 9, -1, 2, calc_crc32c(summed)) + summed


def lengths_of(texts: Sequence[bytes]) -> NDArray[np.int64]:
    return np.fromiter(map(len, texts), np.int64, len(texts))


def partitions_of(keys: Sequence[bytes], count: int) -> NDArray[np.int64]:
    """The partition that Kafka's Java client chooses for each key, by its 32-bit MurmurHash2.

    >>> partitions_of([b"21", b"foobar", b"abc"], 1000).tolist()
    [340, 166, 107]
    """
    factor, lengths = np.uint32(0x5BD1E995), lengths_of(keys)
    data, starts = np.frombuffer(b"".join(keys), np.uint8), np.cumsum(lengths) - lengths
    hashes = np.empty(len(keys), np.uint32)
    for length in np.unique(lengths).tolist():
        rows = np.flatnonzero(lengths == length)
        padded = np.zeros((len(rows), -(-length // 4) * 4), np.uint8)
        padded[:, :length] = data[starts[rows, None] + np.arange(length)]
        words, own = padded.view("<u4").T, np.full(len(rows), 0x9747B28C ^ length, np.uint32)
        for word in words[: length // 4] * factor:
            own = (own * factor) ^ ((word ^ (word >> 24)) * factor)
        if length % 4:
            own = (own ^ words[-1]) * factor
        own = (own ^ (own >> 13)) * factor
        hashes[rows] = own ^ (own >> 15)
    return (hashes & 0x7FFFFFFF).astype(np.int64) % count
