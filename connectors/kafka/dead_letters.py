"""Copies of unusable messages, for their sender to mend."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from connectors.events import Rejection
from connectors.files import to_json
from connectors.kafka.batches import Headers
from connectors.kafka.cluster import Cluster
from connectors.kafka.errors import MessageTooLarge
from connectors.kafka.messages import Messages
from connectors.kafka.writer import Writer
from connectors.messages.decoding import Decoded

_SMALL_BYTES = 10_000


class _Letter(NamedTuple):
    key: bytes | None
    payload: bytes
    headers: Headers


class DeadLetters:
    """Holds rejected messages until `send`. With no topic, it holds nothing."""

    def __init__(self, topic: str | None) -> None:
        self._topic = topic
        self._held: list[_Letter] = []

    def add(self, messages: Messages, decoded: Decoded) -> None:
        if not self._topic:
            return
        for row, fault in zip(decoded.rejected_rows, decoded.events.rejected, strict=True):
            self._held.append(_Letter(messages.keys[row], messages.payloads[row] or b"", _headers(fault)))

    def add_loans(self, rejected: Sequence[Rejection]) -> None:
        """Loans that were refused after their messages had been let go. Each is written anew, as an event."""
        if not self._topic:
            return
        for fault in rejected:
            self._held.append(_Letter(fault.record["loan_id"].encode(), to_json(fault.record), _headers(fault)))

    def send(self, cluster: Cluster) -> None:
        """Call this before saving the offsets: a crash between the two then repeats a letter, and loses none."""
        if not self._topic or not self._held:
            return
        writer = Writer(cluster, self._topic)
        for small, own in groupby(self._held, lambda each: len(each.key or b"") + len(each.payload) <= _SMALL_BYTES):
            if small:
                writer.send(*zip(*own, strict=True))
                continue
            for key, payload, headers in own:
                try:
                    writer.send([key], [payload], [headers])
                except MessageTooLarge:
                    writer.send([None], [payload[:_SMALL_BYTES]], [[*headers, ("truncated", b"true")]])
        self._held.clear()


def _headers(fault: Rejection) -> Headers:
    headers = {"source": fault.source, "offset": str(fault.position), "reason": fault.reason}
    return [(name, text.encode()) for name, text in headers.items()]
