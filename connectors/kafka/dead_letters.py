"""Copies of unreadable messages, for their sender to mend."""

from connectors.kafka.access import Access
from connectors.kafka.address import Address
from connectors.kafka.errors import MessageTooLarge
from connectors.kafka.messages import Messages
from connectors.kafka.topics import MAX_MESSAGE_BYTES, ensure_topic
from connectors.kafka.writer import Writer
from connectors.messages.decoding import Decoded

_SMALL_BYTES = 10_000


class DeadLetters:
    """Holds rejected messages until `send`. With no topic, it holds nothing."""

    def __init__(self, address: Address, access: Access, topic: str | None) -> None:
        self._address = address.sibling(topic) if topic else None
        self._access = access
        self._held: list[tuple[bytes | None, bytes, list[tuple[str, bytes]]]] = []
        if self._address:
            ensure_topic(self._address, access, max_message_bytes=MAX_MESSAGE_BYTES)

    def add(self, messages: Messages, decoded: Decoded) -> None:
        for row, fault in zip(decoded.rejected_rows, decoded.events.rejected, strict=True) if self._address else ():
            headers = {"source": fault.source, "offset": str(fault.position), "reason": fault.reason}
            encoded = [(name, text.encode()) for name, text in headers.items()]
            self._held.append((messages.keys[row], messages.payloads[row] or b"", encoded))

    def send(self) -> None:
        """Call this before saving the offsets: a crash between the two then repeats a letter, and loses none."""
        if not self._address or not self._held:
            return
        # An idempotent producer cannot go on after the broker has refused one of its messages.
        with Writer(self._address, self._access, enable_idempotence=False, acks="all") as writer:
            for key, payload, headers in self._held:
                if len(key or b"") + len(payload) <= _SMALL_BYTES:
                    writer.send([key], [payload], headers)
                    continue
                writer.flush()
                try:
                    writer.send([key], [payload], headers)
                    writer.flush()
                except MessageTooLarge:
                    writer.send([None], [payload[:_SMALL_BYTES]], [*headers, ("truncated", b"true")])
            writer.flush()
        self._held.clear()
