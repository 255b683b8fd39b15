"""The training process: the loop, fed from topics."""

import logging
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta

from connectors.errors import EngineError, InputError
from connectors.events import Events
from connectors.kafka.address import Address
from connectors.kafka.cluster import Cluster, Topic
from connectors.kafka.dead_letters import DeadLetters
from connectors.kafka.errors import Interruption, RegistryDown, TopicGone
from connectors.kafka.files import send_files
from connectors.kafka.messages import Messages
from connectors.kafka.outage import Outages
from connectors.kafka.probe import probe
from connectors.kafka.reader import Gap, TopicReader
from connectors.messages.decoding import Decoder
from engine.commands.live.bookmark import Bookmark
from engine.commands.live.clock import Clock
from engine.commands.live.formats import decoder_for, score_encoder
from engine.commands.live.kinds import KindWatch
from engine.commands.live.metrics import Metrics, served
from engine.commands.live.outbox import Outbox
from engine.commands.live.reading import MessageReader
from engine.commands.live.rejections import RejectionWatch, limit_of
from engine.commands.live.rows import RowReader
from engine.commands.live.signals import stop_requests
from engine.commands.live.snapshots import SnapshotReader, WaitingSnapshots
from engine.commands.live.topics import (
    DEFAULT_GROUP,
    advice_for_output,
    check_uses,
    compacted_sources,
    ensure_outputs,
    source_topics,
)
from engine.core.progress import Progress
from engine.core.settings.run import RunSettings
from engine.loop.book.featureless import FEATURELESS
from engine.loop.journal import ScoredLoans
from engine.loop.scores import scored_frames
from engine.models.ensembles.blend import Blend
from engine.models.version import Version
from engine.store.folder import REJECTED, damage_named, model_path
from engine.store.session import Session
from engine.store.transaction import STATE
from replay.backlog import split
from replay.tapes.rows import Rows
from replay.ticks import next_tick

log = logging.getLogger(__name__)

_OUTPUTS = ("scores_topic", "dead_letter_topic", "models_topic")
_WARNING_SECONDS = 60
# With a backlog, the time between checkpoints grows by so many times the last one's length, up to as much again.
_WORK_FOR_A_SAVE = 20


def run_live(url: str, settings: RunSettings, progress: Progress) -> None:
    """Follow topics into the run folder, until they end or the process is asked to stop."""
    address, access = Address.parse(url), settings.kafka_access()
    check_uses(address.topics, {name: getattr(settings, name) for name in _OUTPUTS})
    with stop_requests() as stop:
        probe(address, access)
        with Cluster(address, access) as cluster:
            topics, compacted = source_topics(cluster), compacted_sources(cluster)
        # The brokers are left out, so that a run can follow its cluster to a new address.
        name = f"the Kafka topic{'s' * (len(topics) > 1)} {', '.join(address.topics)}"
        fingerprint = ",".join(f"kafka:{topic.name}:{topic.id}" for topic in topics)
        with Session(settings, {"name": name, "fingerprint": fingerprint}) as session:
            try:
                _TrainingProcess(session, address, cluster.topics, stop, progress).run(compacted)
            except TopicGone as fault:
                if fault.topic not in address.topics:
                    raise advice_for_output(fault) from None
                advice = f"To go on with another topic, give a new --out, and --warm-start {settings.out}."
                raise fault.advised(f"The saved offsets mean nothing now. {advice}") from None


class _TrainingProcess:
    def __init__(
        self, session: Session, address: Address, topics: dict[str, Topic], stop: threading.Event, progress: Progress
    ) -> None:
        self._session, self._address, self._topics = session, address, topics
        self._stop, self._progress = stop, progress
        self._settings = settings = session.settings
        self._access, registry = settings.kafka_access(), settings.registry()
        self._place = place = _bookmark(session, address)
        self._clock = Clock(settings, place.day or session.day)
        self._clock.declared = place.declared
        if place.watermark:
            with damage_named(session.path / STATE):
                self._clock.mark.restore(place.watermark)

        kinds, features = dict.fromkeys(settings.numeric, False) | place.kinds, settings.feature_names
        columns = settings.columns()
        events = Decoder(kinds, columns.categorical, columns.ignore, features, decoder_for(registry), with_words=None)
        place.kinds = events.kinds
        self._kinds = KindWatch([*columns.categorical, *columns.numeric])
        rows = RowReader(
            columns,
            settings.read_options(),
            events.kinds,
            features,
            horizon=settings.horizon,
            workout=settings.workout,
            month_ends=settings.month_ends,
        )
        self._snapshots = SnapshotReader(settings, events.kinds)
        self._messages = MessageReader(events, rows, place.captured, session.holds, self._snapshots)
        with damage_named(session.path / STATE):
            self._waiting = WaitingSnapshots(session.path, place.snapshots or [])
        self._encode = score_encoder(settings, registry)

        self._outages = Outages(address, self._access, stop, registry)
        self._metrics = Metrics(self._outages, registry is not None)
        self._rejections = RejectionWatch(limit_of(settings), settings.until_end)
        self._dead_letters = DeadLetters(settings.dead_letter_topic)
        self._outbox: Outbox | None = None
        self._published: Version | None = None
        self._saved = session.day, session.finished
        self._next_save = self._next_warning = self._backlog_pause = 0.0
        self._late, self._after_as_of, self._rejections_seen = session.totals["late"], 0, 0

    def run(self, compacted: list[str]) -> None:
        settings, place = self._settings, self._place
        if compacted:
            place.notes["compacted_topics"] = compacted
        self._session.notes = place.notes
        with served(self._metrics, settings.metrics_host, settings.metrics_port):
            log.info("%s %s into %s.", "Resuming" if place.offsets else "Reading", self._address, settings.out)
            self._outages.run(self._connect)
        self._warn_of_late()
        if self._after_as_of:
            log.info("%s events are dated after %s, and were not read.", f"{self._after_as_of:,}", settings.as_of)
        if place.refusal and (settings.until_end or self._rejections.messages):
            raise InputError(
                f"{place.refusal} They are all in {self._session.path / REJECTED}. Once that is mended, read them "
                "again into a new --out, or go on from here with the same command."
            )
        if self._stop.is_set():
            log.info("Stopped. The same command, with --out %s, goes on from here.", settings.out)
        else:
            self._tell_of_waiting()

    def _connect(self) -> None:
        settings, place = self._settings, self._place
        with Cluster(self._address, self._access, self._topics) as self._cluster:
            outputs = {name: getattr(settings, name) for name in _OUTPUTS}
            if settings.scores_topic in ensure_outputs(self._cluster, outputs, place.outputs):
                place.score_ends = {}
            reader = TopicReader(self._cluster, self._address.topics, place.offsets, settings.skip_expired)
            self._clock.begin(reader)
            self._outbox = None
            try:
                if self._session.position:
                    self._save()  # Scores that were given before an outage are stored before they are sent again.
                if settings.scores_topic:
                    self._outbox = Outbox(self._cluster, settings.scores_topic, self._session, place, self._encode)
                    self._outbox.send_stored()
                self._save()
                self._follow(reader)
            except RegistryDown:
                self._save()
                raise
            except EngineError as fault:
                if self._outbox and not isinstance(fault, Interruption):
                    with suppress(EngineError):
                        self._outbox.abort()
                raise

    def _follow(self, reader: TopicReader) -> None:
        clock, refusal = self._clock, None
        while not self._stop.is_set() and not refusal:
            finished = clock.finished(reader)
            if len(finished) == len(reader.ends):
                self._finish(reader)
                break
            try:
                messages = reader.poll(finished | clock.running_ahead(reader.lags(), finished), clock.stops)
            finally:
                self._record_gaps(reader.gaps)
            self._take(messages)
            self._close_ticks(reader)
            caught_up = not any(reader.lags().values())
            # While a backlog is read, checkpoints take no more than a small share of the time.
            if time.monotonic() >= self._next_save + (0 if caught_up else self._backlog_pause):
                self._save()
                self._show(reader)
            if messages or caught_up:
                self._outages.over()
            refusal = self._rejections.verdict(caught_up)
        self._save()
        self._judge_rejections(refusal or self._rejections.verdict(caught_up=True, ending=True))
        # Once more, to record that every score has been sent.
        self._session.checkpoint(self._position())

    def _take(self, messages: Messages) -> None:
        """Nothing may fail between the first effect of these messages and the moving of their offsets."""
        scored = []
        if messages:
            decoded = self._messages.read(messages)
            self._clock.declared = max(filter(None, (self._clock.declared, messages.as_of)), default=None)
            for partition, span in messages.spans.items():
                snapshot = None if decoded.snapshot is None else decoded.snapshot[span]
                self._clock.observe(partition, decoded.days[span], snapshot)
            self._dead_letters.add(messages, decoded)
            self._metrics.count(len(messages), len(decoded.rejected_rows))
            self._rejections.count(len(messages), decoded.events.rejected)
            self._session.count_duplicates(decoded.repeats)
            self._hold(self._snapshots.take())
            scored = self._session.accept(self._up_to_as_of(decoded.events))
        self._place.offsets |= messages.next_offsets
        self._send(scored)

    def _hold(self, rows: Rows) -> None:
        if len(rows):
            self._place.snapshots = self._place.snapshots or []
            known = rows[rows.facts["known"] <= (self._settings.as_of or date.max)]
            self._after_as_of += len(rows) - len(known)
            self._waiting.add(known)

    def _close_months(self, before: date, as_of: date = date.max) -> None:
        """A tape's time moves with its periods alone, as in a replay."""
        months = self._session.tape.calendar.months
        for month, rows in self._waiting.whole_months(before, months[-1] if months else None):
            self._send(self._session.take_step(self._session.close_period(month, rows, as_of)))

    def _up_to_as_of(self, events: Events) -> Events:
        if self._settings.as_of is None:
            return events
        known, later = split(events, self._settings.as_of + timedelta(1))
        self._after_as_of += len(later)
        return replace(known, rejected=events.rejected)

    def _record_gaps(self, gaps: list[Gap]) -> None:
        while gaps:
            partition, first, last = gaps.pop(0)
            gap = {"source": str(partition), "first": first, "last": last}
            self._place.notes["skipped_offsets"] = [*self._place.notes.get("skipped_offsets", ()), gap]
            if day := self._session.day:
                reason = f"offsets {first} to {last} of {partition} aged out before they were read"
                self._session.loop.journal.record(day, "skipped", reason, model=None, **gap)

    def _close_ticks(self, reader: TopicReader) -> None:
        self._clock.move(reader)
        day, opened = self._clock.day, self._session.day
        if self._place.snapshots is not None:
            self._close_months(day.replace(day=1) if day else date.min)
            declared = self._clock.declared
            if declared and not any(reader.lags().values()) and declared >= (self._waiting.last_day or date.max):
                # A publisher sends its as-of date last, so all its rows lie before the ends that are seen now.
                reader.look()
                if not any(reader.lags().values()) and not self._settings.until_end:
                    self._close_months(declared + timedelta(1), declared)
        elif day and (opened is None or day >= next_tick(opened, self._settings.tick)):
            if self._outbox and not self._settings.until_end and not any(reader.lags().values()):
                # Scores already given must not wait for a rebuild.
                self._save()
            self._send(self._session.advance(day))

    def _finish(self, reader: TopicReader) -> None:
        """Stop where one long run would stand at this point, so that the next run goes on as that would."""
        session, clock = self._session, self._clock
        last, complete = clock.end(reader)
        is_tape = self._place.snapshots is not None
        if is_tape and last and complete:
            self._close_months(last + timedelta(1), last)
        elif is_tape and clock.day:
            self._close_months(clock.day.replace(day=1))
        if complete and self._settings.as_of:
            self._send(session.finish(self._settings.as_of))
        elif is_tape:
            if session.day:
                session.pause(last if complete else session.tape.calendar.known_to)
        elif day := max(last + timedelta(1), clock.day or date.min) if last and complete else clock.day:
            self._send(session.advance(day))
            session.pause(last)
        clock.day = max(filter(None, (clock.day, session.day)), default=None)

    def _send(self, scored: list[ScoredLoans]) -> None:
        count = sum(int(each.reported.sum()) for each in scored)
        self._metrics.scores += count
        if self._outbox and count:
            self._outbox.send(scored_frames(scored)[1])

    def _position(self) -> dict[str, object]:
        place, clock = self._place, self._clock
        place.day, place.declared, place.watermark = clock.day, clock.declared, clock.mark.to_dict()
        if place.snapshots is not None:
            place.snapshots = self._waiting.store()
        return place.to_dict()

    def _save(self) -> None:
        """Dead letters, then the checkpoint, then the scores' transaction, then the model. See outbox.py for why."""
        session, began = self._session, time.monotonic()
        self._take_featureless()
        self._dead_letters.send(self._cluster)
        if session.day:
            session.advance(session.day)  # No tick closes, but a person's approval is carried out.
        position, standing = self._position(), (session.day, session.finished)
        if position != session.position or standing != self._saved or session.unsaved:
            # Nothing may be sent ahead of its checkpoint. With nothing to send, the files are written meanwhile.
            session.checkpoint(position, wait=bool(self._settings.scores_topic or self._settings.models_topic))
            if standing != self._saved:
                self._kinds.check(session.loop.ledger)
            self._saved, self._rejections_seen = standing, 0
        if self._outbox:
            self._outbox.commit()
        self._publish_champion()
        self._next_save = time.monotonic() + self._settings.checkpoint_every
        self._backlog_pause = min(_WORK_FOR_A_SAVE * (time.monotonic() - began), self._settings.checkpoint_every)

    def _take_featureless(self) -> None:
        """These loans are refused only when their tick opens, and their model is known."""
        rejected = self._session.loop.journal.entries.rejected
        new = [each for each in rejected[self._rejections_seen :] if each.reason.startswith(FEATURELESS)]
        self._rejections_seen = len(rejected)
        self._dead_letters.add_loans(new)
        self._metrics.count(0, len(new))
        self._rejections.count(0, new)

    def _judge_rejections(self, refusal: InputError | None) -> None:
        """A run that has read nothing new keeps the last verdict, so that trying again does not make a success."""
        totals, examples = self._session.totals, self._session.loop.journal.examples
        if not refusal and self._settings.until_end:
            read = totals["read"] + self._session.tape.counts.used + len(self._waiting)
            refusal = self._rejections.verdict_on(totals["rejected"], read, examples)
        if refusal or self._rejections.messages:
            self._place.refusal = str(refusal) if refusal else None
        if self._place.refusal:
            self._session.finished = None

    def _publish_champion(self) -> None:
        champion, topic = self._session.loop.manager.champion, self._settings.models_topic
        # A champion whose cut-off has moved is a new object under the old name.
        if topic and champion and champion is not self._published:
            names = [champion.name, *(champion.model.members if isinstance(champion.model, Blend) else ())]
            send_files(self._cluster, topic, "champion", [model_path(self._session.path, name) for name in names])
            self._published = champion

    def _show(self, reader: TopicReader) -> None:
        metrics, totals, champion = self._metrics, self._session.totals, self._session.champion_path
        metrics.lags, metrics.watermark, metrics.held = reader.lags(), self._clock.day, self._clock.held_seconds
        metrics.alarms, metrics.late, metrics.waiting = totals["alarms"], totals["late"], totals["waiting"]
        metrics.skipped = sum(gap["last"] - gap["first"] + 1 for gap in self._place.notes.get("skipped_offsets", ()))
        metrics.model_made = champion.stat().st_mtime if champion else None
        label = f"{self._clock.day or 'Waiting'}: {totals['read']:,} events, {totals['scored']:,} loans scored"
        self._progress(label, metrics.events / max(1, metrics.events + sum(metrics.lags.values())))
        if time.monotonic() >= self._next_warning:
            self._warn_of_late()

    def _warn_of_late(self) -> None:
        if late := self._session.totals["late"] - self._late:
            self._late, self._next_warning = self._late + late, time.monotonic() + _WARNING_SECONDS
            log.warning(
                "Late events, which came after their tick had closed: %s. They are used, but the result now depends "
                "on timing. Send each partition in date order, or allow for its disorder with --lateness.",
                f"{late:,}",
            )

    def _tell_of_waiting(self) -> None:
        self._waiting.tell()
        unmatched = self._session.loop.matcher.waiting.height
        if ahead := self._session.totals["waiting"] - unmatched:
            log.warning("Events dated after %s, held until that time comes: %s.", self._session.finished, f"{ahead:,}")
        if unmatched:
            log.warning("Outcomes whose loan has not come, held for the next run: %s.", f"{unmatched:,}")


def _bookmark(session: Session, address: Address) -> Bookmark:
    if session.position:
        with damage_named(session.path / STATE):
            return Bookmark.from_dict(session.position, address.topic)
    # The scores of a warm start's history are not news.
    name = f"{session.settings.group or DEFAULT_GROUP}.run-{uuid.uuid4().hex[:12]}"
    return Bookmark(name, session.stored_scores, kinds=dict(session.feature_kinds))
