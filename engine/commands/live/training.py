"""The loop, fed from a topic."""

import logging
import threading
import time
import uuid
from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta

from connectors.errors import EngineError
from connectors.events import Events
from connectors.kafka.address import Address
from connectors.kafka.dead_letters import DeadLetters
from connectors.kafka.files import ensure_file_topic, send_files
from connectors.kafka.messages import Messages
from connectors.kafka.outage import Outages
from connectors.kafka.reader import TopicReader
from connectors.kafka.topics import Topic, ensure_topic, find_topic
from connectors.messages.decoding import Decoder
from engine.commands.live.bookmark import Bookmark
from engine.commands.live.clock import Clock
from engine.commands.live.metrics import Metrics, served
from engine.commands.live.outbox import Outbox, open_outbox
from engine.commands.live.signals import stop_requests
from engine.commands.live.topics import DEFAULT_GROUP, checked_source
from engine.core.progress import Progress
from engine.core.settings.run import RunSettings
from engine.loop.journal import ScoredLoans
from engine.loop.scores import scored_frames
from engine.models.ensembles.blend import Blend
from engine.store.folder import damage_named, model_path
from engine.store.session import Session
from engine.store.transaction import STATE
from replay.backlog import split
from replay.ticks import next_tick

log = logging.getLogger(__name__)


def run_live(url: str, settings: RunSettings, progress: Progress) -> None:
    """Follow a topic into the run folder, until it ends or the process is asked to stop."""
    address = Address.parse(url)
    outputs = {name: getattr(settings, name) for name in ("scores_topic", "dead_letter_topic", "models_topic")}
    with stop_requests() as stop:
        topic = checked_source(address, settings.kafka_access(), **outputs)
        # The brokers are left out, so that a run can follow its cluster to a new address.
        source = {"name": f"the Kafka topic {address.topic}", "fingerprint": f"kafka:{address.topic}:{topic.id}"}
        with Session(settings, source) as session:
            _TrainingProcess(session, address, topic, stop, progress).run()


class _TrainingProcess:
    def __init__(
        self, session: Session, address: Address, topic: Topic, stop: threading.Event, progress: Progress
    ) -> None:
        self._session, self._address, self._topic, self._stop, self._progress = session, address, topic, stop, progress
        self._settings = settings = session.settings
        self._access = settings.kafka_access()
        self._place = place = _bookmark(session)
        self._decoder = Decoder(place.kinds, settings.categorical, settings.ignore, settings.features)
        self._clock = Clock(place.mark, session.day, settings.lateness, settings.idle, settings.as_of)
        self._outages = Outages(address, self._access, stop)
        self._metrics = Metrics(lambda: not self._outages.ongoing)
        self._dead_letters = DeadLetters(address, self._access, settings.dead_letter_topic)
        self._outbox: Outbox | None = None
        self._stops: dict[int, int] | None = None
        self._published: str | None = None
        self._saved = session.day, session.finished
        self._next_save = 0.0
        self._after_as_of = 0

    def run(self) -> None:
        settings = self._settings
        with served(self._metrics, settings.metrics_host, settings.metrics_port):
            if settings.scores_topic:
                ensure_topic(self._address.sibling(settings.scores_topic), self._access, self._topic.partitions)
            if settings.models_topic:
                ensure_file_topic(self._address.sibling(settings.models_topic), self._access)
            log.info("%s %s into %s.", "Resuming" if self._place.offsets else "Reading", self._address, settings.out)
            self._outages.run(self._follow)
        if self._after_as_of:
            log.info("%s events are dated after %s, and were not read.", f"{self._after_as_of:,}", settings.as_of)
        if self._stop.is_set():
            log.info("Stopped. The same command, with --out %s, goes on from here.", settings.out)
        elif waiting := self._session.totals["waiting"]:
            log.warning(
                "Events dated after %s, held until that time comes: %s.", self._session.finished, f"{waiting:,}"
            )

    def _follow(self) -> None:
        with ExitStack() as clients:
            reader = self._connect(clients)
            while not self._stop.is_set():
                finished = self._finished(reader)
                if self._stops and len(finished) == len(reader.ends):
                    self._finish()
                    break
                messages = reader.poll(finished | self._clock.running_ahead(reader, finished), self._stops)
                self._take(messages)
                self._close_ticks(reader)
                if time.monotonic() >= self._next_save:
                    self._save()
                    self._show(reader)
                if messages or not any(reader.lags().values()):
                    self._outages.over()
            self._save()
            # Once more, to record that every score has been sent.
            self._session.checkpoint(self._place.to_dict())

    def _connect(self, clients: ExitStack) -> TopicReader:
        settings, place = self._settings, self._place
        if self._outages.ongoing and find_topic(self._address, self._access).id != self._topic.id:
            raise EngineError(
                f"The topic '{self._address.topic}' was deleted and made again, so the saved offsets mean nothing. "
                f"Give a new --out, and --warm-start {settings.out}."
            )
        reader = clients.enter_context(TopicReader(self._address, self._access, place.offsets, settings.skip_expired))
        reader.probe()
        self._clock.forget_silences()
        if settings.until_end:
            self._stops = self._stops or dict(reader.ends)
        self._outbox = None
        self._save()
        if settings.scores_topic:
            opened = open_outbox(self._address, settings.scores_topic, self._access, place.name, place.sent)
            self._outbox = outbox = clients.enter_context(opened)
            outbox.send(self._session.scores_since(outbox.sent))
        return reader

    def _finished(self, reader: TopicReader) -> set[int]:
        stops = self._stops
        return {part for part in reader.ends if reader.offsets[part] >= stops.get(part, 0)} if stops else set()

    def _take(self, messages: Messages) -> None:
        if not messages:
            return
        decoded = self._decoder.decode(messages.payloads, messages.origin())
        self._place.kinds = self._decoder.kinds
        self._place.declared = max(filter(None, (self._place.declared, messages.as_of)), default=None)
        self._clock.observe(messages, decoded.days)
        self._dead_letters.add(messages, decoded)
        self._metrics.count(len(messages), len(decoded.rejected_rows))
        self._send(self._session.accept(self._up_to_as_of(decoded.events)))

    def _up_to_as_of(self, events: Events) -> Events:
        if self._settings.as_of is None:
            return events
        known, later = split(events, self._settings.as_of + timedelta(1))
        self._after_as_of += len(later)
        return replace(known, rejected=events.rejected)

    def _close_ticks(self, reader: TopicReader) -> None:
        self._clock.move(reader, self._finished(reader))
        day, opened = self._clock.day, self._session.day
        if day and (opened is None or day >= next_tick(opened, self._settings.tick)):
            if self._outbox and not any(reader.lags().values()):
                # Scores already given must not wait for a rebuild.
                self._save()
            self._send(self._session.advance(day))

    def _finish(self) -> None:
        if as_of := self._clock.end(self._place.declared):
            self._send(self._session.finish(as_of))

    def _send(self, scored: list[ScoredLoans]) -> None:
        count = sum(int(each.reported.sum()) for each in scored)
        self._metrics.scores += count
        if self._outbox and count:
            self._outbox.send(scored_frames(scored)[1])

    def _save(self) -> None:
        """Dead letters, then the checkpoint, then the scores' transaction, then the model. See outbox.py for why."""
        session, place = self._session, self._place
        self._dead_letters.send()
        if session.day:
            session.advance(session.day)  # No tick closes, but a person's approval is carried out.
        position, standing = place.to_dict(), (session.day, session.finished)
        if position != session.position or standing != self._saved or session.unsaved:
            # Nothing may be sent ahead of its checkpoint. With nothing to send, the files are written meanwhile.
            session.checkpoint(position, wait=bool(self._settings.scores_topic or self._settings.models_topic))
            self._saved = standing
        if self._outbox:
            self._outbox.commit(place.offsets)
            place.sent = self._outbox.committed
        self._publish_champion()
        self._next_save = time.monotonic() + self._settings.checkpoint_every

    def _publish_champion(self) -> None:
        champion, topic = self._session.loop.manager.champion, self._settings.models_topic
        if topic and champion and champion.name != self._published:
            names = [champion.name, *(champion.model.members if isinstance(champion.model, Blend) else ())]
            paths = [model_path(self._session.path, name) for name in names]
            send_files(self._address.sibling(topic), self._access, "champion", paths)
            self._published = champion.name

    def _show(self, reader: TopicReader) -> None:
        metrics, totals, champion = self._metrics, self._session.totals, self._session.champion_path
        metrics.lags, metrics.watermark = reader.lags(), self._clock.day
        metrics.alarms, metrics.late = totals["alarms"], totals["late"]
        metrics.model_made = champion.stat().st_mtime if champion else None
        label = f"{self._clock.day or 'Waiting'}: {totals['read']:,} events, {totals['scored']:,} loans scored"
        self._progress(label, metrics.events / max(1, metrics.events + sum(metrics.lags.values())))


def _bookmark(session: Session) -> Bookmark:
    if session.position:
        with damage_named(session.path / STATE):
            return Bookmark.from_dict(session.position)
    # The scores of a warm start's history are not news.
    name = f"{session.settings.group or DEFAULT_GROUP}.run-{uuid.uuid4().hex[:12]}"
    return Bookmark(name, session.stored_scores, kinds=dict(session.feature_kinds))
