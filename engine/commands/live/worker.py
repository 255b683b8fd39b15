"""A scoring worker: one member of a consumer group, which learns nothing and so never waits for a rebuild.

Its scores and its offsets commit in one transaction, so each origination is scored once whichever worker dies.
"""

import logging
import threading
import time
import uuid
from contextlib import ExitStack

import polars as pl

from connectors.errors import InputError
from connectors.events import Events
from connectors.kafka.address import Address
from connectors.kafka.dead_letters import DeadLetters
from connectors.kafka.messages import Messages
from connectors.kafka.outage import Outages
from connectors.kafka.reader import SESSION_SECONDS, GroupReader
from connectors.kafka.topics import ensure_topic
from connectors.kafka.writer import TransactionalWriter
from connectors.messages.decoding import Decoder
from connectors.messages.encoding import encode_rows
from connectors.tables import match_columns
from engine.commands.live.metrics import Metrics, served
from engine.commands.live.models import NewestModel
from engine.commands.live.signals import stop_requests
from engine.commands.live.topics import DEFAULT_GROUP, checked_source
from engine.core.settings.score import ScoreSettings
from engine.models.scoring.scorer import Scorer

log = logging.getLogger(__name__)

_REFRESH_SECONDS = 1.0


def score_topic(model_source: str, url: str, settings: ScoreSettings) -> dict[str, int]:
    """Score a topic's loans into another, and give this worker's totals when it ends or is asked to stop.

    `model_source` is a model file, a run folder, or kafka://HOST:PORT/TOPIC for a live run's --models-topic.
    """
    address = Address.parse(url)
    if not settings.scores_topic:
        raise InputError("A topic's scores go to another topic. Name it with --scores-topic.")
    with stop_requests() as stop:
        return _Worker(model_source, address, address.sibling(settings.scores_topic), settings, stop).run()


class _Worker:
    def __init__(
        self, model_source: str, source: Address, output: Address, settings: ScoreSettings, stop: threading.Event
    ) -> None:
        self._source, self._output, self._settings, self._stop = source, output, settings, stop
        self._access = access = settings.kafka_access()
        self._model = NewestModel(model_source, settings)
        topic = checked_source(source, access, scores_topic=output.topic, dead_letter_topic=settings.dead_letter_topic)
        ensure_topic(output, access, topic.partitions)
        self._dead_letters = DeadLetters(source, access, settings.dead_letter_topic)
        self._group = settings.group or f"{DEFAULT_GROUP}.{output.topic}"
        self._name = f"{self._group}.worker-{uuid.uuid4().hex[:12]}"
        self._outages = Outages(source, access, stop)
        self._metrics = Metrics(lambda: not self._outages.ongoing)
        self._decoders: dict[Scorer, Decoder] = {}
        self._stops: dict[int, int] | None = None

    def run(self) -> dict[str, int]:
        with served(self._metrics, self._settings.metrics_host, self._settings.metrics_port):
            self._outages.run(self._follow)
        return {"read": self._metrics.events, "scored": self._metrics.scores, "rejected": self._metrics.rejected}

    def _follow(self) -> None:
        with ExitStack() as clients:
            self._model.connect(clients)
            self._wait_for_model()
            writer = clients.enter_context(TransactionalWriter(self._output, self._access, self._name, SESSION_SECONDS))
            reader = clients.enter_context(
                GroupReader(self._source, self._access, self._group, self._settings.skip_expired)
            )
            reader.probe()
            if self._settings.until_end:
                self._stops = self._stops or dict(reader.ends)
            next_refresh = 0.0
            while not self._stop.is_set():
                self._step(reader, writer)
                if time.monotonic() >= next_refresh:
                    next_refresh = time.monotonic() + _REFRESH_SECONDS
                    self._model.refresh()
                    self._metrics.lags, self._metrics.model_made = reader.lags(), self._model.published
                    if self._stops and reader.group_reached(self._stops):
                        return

    def _wait_for_model(self) -> None:
        self._model.refresh()
        if not self._model.scorer:
            if self._settings.until_end:
                raise InputError("No model has been published yet. Leave out --until-end to wait for one.")
            log.info("Waiting for the first model.")
        while not self._model.scorer and not self._stop.is_set():
            time.sleep(_REFRESH_SECONDS)
            self._model.refresh()

    def _step(self, reader: GroupReader, writer: TransactionalWriter) -> None:
        messages, offsets, membership = reader.poll()
        scored = rejected = 0
        if messages:
            events = self._decode(messages)
            scored, rejected = events.loans.height, len(events.rejected)
            self._dead_letters.send()
            if scored:
                writer.send(*encode_rows(self._score(events)))
        if offsets:
            writer.commit(self._source.topic, offsets, membership)
        self._metrics.count(len(messages), rejected)
        self._metrics.scores += scored
        if offsets or not any(reader.lags().values()):
            self._outages.over()

    def _decode(self, messages: Messages) -> Events:
        scorer = self._model.scorer
        assert scorer
        if scorer not in self._decoders:
            known = {name: kind for name, kind in scorer.inputs.items() if kind is not None}
            self._decoders = {scorer: Decoder(known, only=list(scorer.inputs))}
        decoded = self._decoders[scorer].decode(messages.payloads, messages.origin())
        self._dead_letters.add(messages, decoded)
        if rejected := decoded.events.rejected:
            first = rejected[0]
            log.warning(
                "Messages that cannot be read: %s. The first is at offset %s of %s: %s.",
                *(len(rejected), first.position, first.source, first.reason),
            )
        return decoded.events

    def _score(self, events: Events) -> pl.DataFrame:
        scorer, loans = self._model.scorer, events.loans
        assert scorer
        # In a message, an absent feature is a missing value.
        absent = scorer.inputs.keys() - match_columns(events.features.columns, scorer.inputs).keys()
        nulls = [pl.Series(name, dtype=pl.Float64).clear(loans.height) for name in absent]
        scores = scorer.score(pl.DataFrame([*events.features, *nulls], height=loans.height), warn=False)
        return pl.DataFrame([loans["loan_id"], loans["date"].alias("originated"), *scores])
