"""Each stored score once on the scores topic, whenever the process dies.

A checkpoint and a transaction cannot commit together, so the checkpoint goes first and is the truth. Scores are sent
in an open transaction as they are made. After the checkpoint, the transaction commits, and with it the number of
scores sent so far. A new process aborts whatever was open, reads that number, and sends the stored scores past it.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import polars as pl

from connectors.kafka.access import Access
from connectors.kafka.address import Address
from connectors.kafka.reader import GroupReader
from connectors.kafka.writer import TransactionalWriter
from connectors.messages.encoding import encode_rows

# A rebuild that takes longer costs only a reconnection. A crash holds up the topic's readers for this long at most.
TRANSACTION_SECONDS = 60


class Outbox:
    """`sent` counts the run's scores that are on the topic or in the open transaction."""

    def __init__(self, writer: TransactionalWriter, source_topic: str, name: str, sent: int) -> None:
        self._writer, self._source_topic, self._name = writer, source_topic, name
        self.sent = self.committed = sent

    def send(self, scores: pl.DataFrame) -> None:
        if scores.height:
            self._writer.send(*encode_rows(scores))
            self.sent += scores.height

    def commit(self, offsets: Mapping[int, int]) -> None:
        """Call this only when every score sent is in a checkpoint."""
        if self.sent > self.committed:
            self._writer.commit(self._source_topic, offsets, self._name, note=str(self.sent))
            self.committed = self.sent


@contextmanager
def open_outbox(source: Address, topic: str, access: Access, name: str, at_least: int) -> Iterator[Outbox]:
    """`name` is the run's own group and transactional id. `at_least` stands in once the broker forgets the group."""
    with TransactionalWriter(source.sibling(topic), access, name, TRANSACTION_SECONDS) as writer:
        with GroupReader(source, access, name) as group:
            sent = max(int(group.note() or 0), at_least)
        yield Outbox(writer, source.topic, name, sent)
