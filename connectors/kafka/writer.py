"""Sending messages, plainly or in transactions. No call waits for ever."""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Self

from kafka import KafkaProducer, errors
from kafka.structs import ConsumerGroupMetadata, OffsetAndMetadata, TopicPartition

from connectors.kafka.access import Access
from connectors.kafka.address import Address
from connectors.kafka.errors import explained
from connectors.kafka.topics import MAX_MESSAGE_BYTES, client_options

Headers = Sequence[tuple[str, bytes]]

# The client's own buffer has no limit.
_MAX_UNCONFIRMED = 20_000


class Writer:
    """Writes to one topic. A message goes to the partition that Kafka's Java client would choose for its key."""

    def __init__(self, address: Address, access: Access, **options: Any) -> None:
        self._address = address
        self._seconds = access.patience
        self._unconfirmed: list[Any] = []
        with explained(address):
            self._producer = KafkaProducer(
                **client_options(address, access),
                **options,
                allow_auto_create_topics=False,
                batch_size=2**18,
                max_request_size=MAX_MESSAGE_BYTES,
                max_block_ms=1000 * access.answer_seconds,
                delivery_timeout_ms=1000 * (access.patience + 60),
                metrics_enabled=False,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        # The client's close() waits for unsent messages, which after a failure may never go.
        closed = _in_background(self._producer.close)
        with suppress(TimeoutError):
            closed.exception(0 if failure else self._seconds)

    def send(self, keys: Iterable[bytes | None], values: Iterable[bytes], headers: Headers = ()) -> None:
        send, topic, listed = self._producer.send, self._address.topic, list(headers)
        with explained(self._address):
            for key, value in zip(keys, values, strict=True):
                self._unconfirmed.append(send(topic, value, key, listed))
                if len(self._unconfirmed) >= _MAX_UNCONFIRMED:
                    self.flush()

    def flush(self) -> None:
        """Return once the broker has stored everything sent."""
        sent, self._unconfirmed = self._unconfirmed, []
        with explained(self._address):
            self._producer.flush(self._seconds)
            for message in sent:
                message.get(self._seconds)


class TransactionalWriter(Writer):
    """A `read_committed` reader sees what this sends only at `commit`.

    Making one ends the unfinished transaction of any earlier writer of the same `name`, and shuts that writer out.
    The broker aborts a transaction that has been open for `timeout` seconds.
    """

    def __init__(self, address: Address, access: Access, name: str, timeout: float) -> None:
        super().__init__(address, access, transactional_id=name, transaction_timeout_ms=int(1000 * timeout))
        self._seconds = access.answer_seconds
        try:
            self._wait_for(self._producer.init_transactions)
            self._wait_for(self._producer.begin_transaction)
        except BaseException as error:
            self.__exit__(type(error))
            raise

    def commit(
        self, topic: str, offsets: Mapping[int, int], group: str | ConsumerGroupMetadata, note: str = ""
    ) -> None:
        """Commit the messages sent and a group's offsets on `topic`, both or neither. `note` is kept with them."""
        positions = {TopicPartition(topic, part): OffsetAndMetadata(at, note, -1) for part, at in offsets.items()}

        def finish() -> None:
            self._producer.send_offsets_to_transaction(positions, group)
            self._producer.commit_transaction()
            self._producer.begin_transaction()

        self.flush()
        self._wait_for(finish)

    def _wait_for(self, work: Callable[[], None]) -> None:
        # The client's transaction calls have no time limit of their own.
        with explained(self._address):
            try:
                _in_background(work).result(self._seconds)
            except TimeoutError:
                raise errors.KafkaTimeoutError(f"no answer in {self._seconds:g} seconds") from None


def _in_background(work: Callable[[], None]) -> Future[None]:
    """Run `work` on a thread that, unlike an executor's, does not keep the process alive."""
    outcome: Future[None] = Future()

    def run() -> None:
        try:
            work()
            outcome.set_result(None)
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome
