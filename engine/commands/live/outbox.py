"""Each stored score once on the scores topic, whenever the process dies.

A checkpoint and a transaction cannot commit together, so the checkpoint goes first and is the truth. Scores are sent
in an open transaction as they are made. After the checkpoint, the transaction commits, and with it the number of
scores sent so far. A new process aborts whatever was open, reads that number, and sends the stored scores past it.

That holds while folder and topic have one history. So a new process also reads what has come on the topic since its
checkpoint, and sends no loan that is there: the folder may be an old copy, or another run may write there too.
"""

import logging

import polars as pl
from kafka.structs import ConsumerGroupMetadata

from connectors.errors import EngineError, InputError
from connectors.kafka.cluster import Cluster
from connectors.kafka.errors import AccessDenied
from connectors.kafka.group import committed
from connectors.kafka.reader import TopicReader
from connectors.kafka.writer import TransactionalWriter
from engine.commands.live.bookmark import Bookmark
from engine.commands.live.formats import Encode
from engine.store.session import Session

log = logging.getLogger(__name__)

# A rebuild that takes longer costs only a reconnection. A crash holds up the topic's readers for this long at most.
TRANSACTION_SECONDS = 60


class Outbox:
    """Making one shuts out the run's last process. It keeps `place.sent` and `place.score_ends` up to date."""

    def __init__(self, cluster: Cluster, topic: str, session: Session, place: Bookmark, encode: Encode) -> None:
        self._topic, self._session, self._place, self._encode = topic, session, place, encode
        self._writer = TransactionalWriter(cluster, topic, place.name, TRANSACTION_SECONDS)
        notes = committed(cluster, place.name, place.offsets).values()
        # `place.sent` stands in once the broker has forgotten the group.
        noted = max([place.sent, *(int(note) for _, note in notes if note.isdecimal())])
        #: How many of the run's scores are on the topic, or in the open transaction.
        self._sent = self._committed = min(noted, session.stored_scores)
        self._warned_of_others = False

        found = self._loans_on_topic(cluster)
        self._there = found or set()
        self._unknown = self._unknown_here(self._there)
        self._judge_histories(noted - self._sent, readable=found is not None)
        if noted > self._sent:
            self._commit()
        self._note_ends()

    def _loans_on_topic(self, cluster: Cluster) -> set[bytes] | None:
        """The loans that have been scored there since `place.score_ends`; None if this login may not read it."""
        reader = TopicReader(cluster, [self._topic], {})
        self._writer.ends = dict(reader.written)
        for partition, at in self._place.score_ends.items():
            if partition in reader.ends and reader.offsets[partition] < at <= reader.written[partition]:
                reader.offsets[partition] = at
        # Another's open transaction hides what it holds.
        self._alone, self._grown = reader.ends == reader.written, any(reader.lags().values())
        try:
            return {key for messages in reader.drain() for key in messages.keys if key}
        except AccessDenied:
            return None

    def _unknown_here(self, loans: set[bytes]) -> set[bytes]:
        for since in dict.fromkeys((self._place.sent, 0)):
            if loans and (stored := self._session.scores_since(since)).height:
                loans = loans.difference(stored["loan_id"].cast(pl.Binary).to_list())
        return loans

    def _judge_histories(self, ahead: int, readable: bool) -> None:
        """The broker's count of scores sent is `ahead` of the folder's."""
        topic, folder, take_over = self._topic, self._session.path, self._session.settings.take_over
        new = not self._session.position
        if not readable and ahead and not take_over:
            raise EngineError(
                f"The topic '{topic}' was sent {ahead:,} more scores than {folder} holds: the folder is an older copy. "
                "Let this login read the topic, so that they are not repeated; or give --take-over to repeat them."
            )
        if new and self._unknown and not take_over:
            raise InputError(
                f"The topic '{topic}' already holds another run's scores, of {len(self._unknown):,} loans. Name a new "
                "--scores-topic; or, if this run replaces that one, give --take-over: those loans are not sent again."
            )
        if not readable and (ahead or (new and self._grown)):
            log.warning("The topic '%s' holds scores that this login may not read, and they may be repeated.", topic)
        elif ahead or self._unknown:
            log.warning(
                "The topic '%s' holds scores of %s loans that %s does not: %s. "
                "Loans that are on the topic are not sent again, so there they keep the scores that they have.",
                *(topic, f"{max(ahead, len(self._unknown)):,}", folder),
                "the folder is an older copy" if ahead else "another run has written there, or the folder is a copy",
            )

    def send_stored(self) -> None:
        """Send what the folder holds and the topic lacks."""
        if self._sent < self._session.stored_scores:
            self.send(self._session.scores_since(self._sent))
        self._there = self._unknown

    def send(self, scores: pl.DataFrame) -> None:
        keys, messages = self._encode(scores)
        if self._there:
            new = [row for row, key in enumerate(keys) if key not in self._there]
            self._unknown.difference_update(keys)
            keys, messages = [keys[row] for row in new], [messages[row] for row in new]
        self._writer.send(keys, messages)
        self._sent += scores.height
        if self._writer.interleaved and not self._warned_of_others:
            self._warned_of_others = True
            log.warning(
                "Another process is writing to the topic '%s', so a loan may be scored there twice. "
                "Give each run, and each group of workers, a --scores-topic of its own.",
                self._topic,
            )

    def commit(self) -> None:
        """Call this only when every score sent is in a checkpoint."""
        if self._sent > self._committed:
            self._commit()
        self._note_ends()

    def _commit(self) -> None:
        self._writer.commit(self._place.offsets, ConsumerGroupMetadata(self._place.name), str(self._sent))
        self._committed = self._sent

    def _note_ends(self) -> None:
        self._place.sent = self._committed
        settled = self._committed >= self._session.stored_scores and not self._unknown
        if settled and self._alone and not self._writer.interleaved:
            self._place.score_ends = dict(self._writer.ends)

    def abort(self) -> None:
        self._writer.abort()
