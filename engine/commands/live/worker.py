"""A scoring worker: one member of a consumer group, which learns nothing and so never waits for a rebuild.

Its scores and its offsets commit in one transaction, so each origination is scored once whichever worker dies.
"""

import logging
import threading
import time
import uuid
from contextlib import ExitStack, suppress
from dataclasses import replace

import orjson
import polars as pl

from connectors.errors import InputError
from connectors.events import Events, origination_dates
from connectors.kafka.address import Address
from connectors.kafka.cluster import Cluster, Partition, Topic
from connectors.kafka.dead_letters import DeadLetters
from connectors.kafka.errors import TopicGone
from connectors.kafka.group import SESSION_SECONDS, GroupReader, committed
from connectors.kafka.messages import Messages
from connectors.kafka.outage import Outages
from connectors.kafka.probe import probe
from connectors.kafka.writer import TransactionalWriter
from connectors.messages.decoding import Decoded, Decoder, rejections
from connectors.tables import match_columns
from engine.commands.live.formats import decoder_for, score_encoder
from engine.commands.live.metrics import Metrics, served
from engine.commands.live.models import NewestModel
from engine.commands.live.reading import MessageReader
from engine.commands.live.rejections import RejectionWatch, limit_of
from engine.commands.live.rows import RowReader
from engine.commands.live.signals import stop_requests
from engine.commands.live.topics import (
    DEFAULT_GROUP,
    advice_for_output,
    check_uses,
    compacted_sources,
    ensure_outputs,
    source_topics,
)
from engine.core.settings.score import ScoreSettings
from engine.loop.book.featureless import featureless, reason
from engine.models.scoring.scorer import Scorer

log = logging.getLogger(__name__)

_REFRESH_SECONDS = 1.0


def score_topic(model_source: str, url: str, settings: ScoreSettings) -> dict[str, int]:
    """Score the loans of topics into another, and give this worker's totals when they end or it is asked to stop.

    `model_source` is a model file, a run folder, or kafka://HOST:PORT/TOPIC for a live run's --models-topic.
    """
    address = Address.parse(url)
    if not settings.scores_topic:
        raise InputError("A topic's scores go to another topic. Name it with --scores-topic.")
    with stop_requests() as stop:
        try:
            return _Worker(model_source, address, settings.scores_topic, settings, stop).run()
        except TopicGone as fault:
            if fault.topic in (settings.scores_topic, settings.dead_letter_topic):
                raise advice_for_output(fault) from None
            raise fault.advised("Once it is there, the same command reads it from its beginning.") from None


class _Worker:
    def __init__(
        self, model_source: str, source: Address, output: str, settings: ScoreSettings, stop: threading.Event
    ) -> None:
        self._source, self._output, self._settings, self._stop = source, output, settings, stop
        self._access, registry = settings.kafka_access(), settings.registry()
        self._model = NewestModel(model_source, settings)
        self._format, self._encode = decoder_for(registry), score_encoder(settings, registry)
        self._dead_letters = DeadLetters(settings.dead_letter_topic)
        self._group = settings.group or f"{DEFAULT_GROUP}.{output}"
        self._name = f"{self._group}.worker-{uuid.uuid4().hex[:12]}"
        self._outages = Outages(source, self._access, stop, registry)
        self._metrics = Metrics(self._outages, registry is not None)
        self._rejections = RejectionWatch(limit_of(settings), settings.until_end)
        self._readers: dict[Scorer, MessageReader] = {}
        self._captured: list[str] = []
        self._stops: dict[Partition, int] | None = None
        self._topics, self._note = self._checked_topics()

    def _checked_topics(self) -> tuple[dict[str, Topic], str]:
        """The topics in use, and the note by which the group remembers those that it has written to."""
        outputs = {"scores_topic": self._output, "dead_letter_topic": self._settings.dead_letter_topic}
        check_uses(self._source.topics, outputs)
        probe(self._source, self._access)
        with Cluster(self._source, self._access) as cluster:
            sources = [partition for topic in source_topics(cluster) for partition in topic.partitions]
            compacted_sources(cluster)
            # Asked first, since a fellow worker's scores commit with its offsets.
            held = cluster.offsets(found.partitions, "committed") if (found := cluster.find(self._output)) else {}
            notes, known = committed(cluster, self._group, sources), dict[str, str | None]()
            for _, note in notes.values():
                with suppress(ValueError, TypeError):
                    known |= orjson.loads(note)
            ensure_outputs(cluster, outputs, known)
            if held and not notes and held != cluster.offsets(held, "first"):
                log.warning(
                    "The topic '%s' already holds scores, but the group '%s' has read nothing yet: loans may be "
                    "repeated there. To go on where other workers stopped, give their --group.",
                    *(self._output, self._group),
                )
        return cluster.topics, orjson.dumps({name: known[name] for name in outputs.values() if name}).decode()

    def run(self) -> dict[str, int]:
        with served(self._metrics, self._settings.metrics_host, self._settings.metrics_port):
            self._outages.run(self._follow)
        if refusal := self._rejections.verdict(caught_up=True, ending=True):
            raise refusal
        return {"read": self._metrics.events, "scored": self._metrics.scores, "rejected": self._metrics.rejected}

    def _follow(self) -> None:
        with ExitStack() as clients:
            cluster = clients.enter_context(Cluster(self._source, self._access, self._topics))
            self._model.connect(clients)
            self._wait_for_model(cluster)
            writer = TransactionalWriter(cluster, self._output, self._name, SESSION_SECONDS)
            reader = GroupReader(cluster, self._source.topics, self._group, self._settings.skip_expired)
            clients.enter_context(reader)
            if self._settings.until_end:
                self._stops = self._stops or dict(reader.ends)
            next_refresh = 0.0
            while not self._stop.is_set():
                self._step(cluster, reader, writer)
                if time.monotonic() >= next_refresh:
                    next_refresh = time.monotonic() + _REFRESH_SECONDS
                    reader.look()
                    self._model.refresh()
                    self._metrics.lags, self._metrics.model_made = reader.lags(), self._model.published
                    if self._stops and reader.group_reached(self._stops):
                        return
                    if refusal := self._rejections.verdict(caught_up=not any(reader.lags().values())):
                        raise refusal

    def _wait_for_model(self, cluster: Cluster) -> None:
        self._model.refresh()
        if not self._model.scorer:
            if self._settings.until_end:
                raise InputError("No model has been published yet. Leave out --until-end to wait for one.")
            log.info("Waiting for the first model.")
        while not self._model.scorer and not self._stop.wait(_REFRESH_SECONDS):
            cluster.refresh()
            self._model.refresh()

    def _step(self, cluster: Cluster, reader: GroupReader, writer: TransactionalWriter) -> None:
        messages, membership = reader.poll()
        events = Events()
        if messages:
            decoded = self._decode(messages)
            events = decoded.events
            scores = self._encode(self._score(events)) if events.loans.height else ([], [])
            self._dead_letters.add(messages, decoded)
            self._dead_letters.send(cluster)
            writer.send(*scores)
        if messages.next_offsets:
            writer.commit(messages.next_offsets, membership, self._note)
        self._metrics.count(len(messages), len(events.rejected))
        self._metrics.scores += events.loans.height
        self._rejections.count(len(messages), events.rejected)
        if messages.next_offsets or not any(reader.lags().values()):
            self._outages.over()

    def _decode(self, messages: Messages) -> Decoded:
        scorer = self._model.scorer
        assert scorer
        inputs = list(scorer.inputs)
        if scorer not in self._readers:
            known = {name: kind for name, kind in scorer.inputs.items() if kind is not None}
            events = Decoder(known, only=inputs, messages=self._format, with_words=scorer.inputs_with_words)
            rows = RowReader(self._model.columns, self._settings.read_options(), events.kinds, inputs, scoring=True)
            self._readers = {scorer: MessageReader(events, rows, self._captured)}
        return _without_featureless(self._readers[scorer].read(messages), messages, inputs)

    def _score(self, events: Events) -> pl.DataFrame:
        scorer, loans = self._model.scorer, events.loans
        assert scorer
        # In a message, an absent feature is a missing value.
        absent = scorer.inputs.keys() - match_columns(events.features.columns, scorer.inputs).keys()
        nulls = [pl.Series(name, dtype=pl.Float64).clear(loans.height) for name in absent]
        scores = scorer.score(pl.DataFrame([*events.features, *nulls], height=loans.height), warn=False)
        return pl.DataFrame([loans["loan_id"], origination_dates(loans), *scores])


def _without_featureless(decoded: Decoded, messages: Messages, inputs: list[str]) -> Decoded:
    events = decoded.events
    if not events.loans.height or not (bare := featureless(events, inputs)).any():
        return decoded
    origin = messages.origin()
    rows = origin.with_row_index().join(events.loans.filter(bare), ["source", "position"], "semi")["index"]
    faults = decoded.faults | dict.fromkeys(rows, reason(inputs))
    events = replace(events.filter(~bare), rejected=rejections(faults, messages.payloads, origin))
    return replace(decoded, events=events, rejected_rows=sorted(faults))
