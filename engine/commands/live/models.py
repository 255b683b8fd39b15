"""The newest model that the training process has published, in a run folder, a file or a topic."""

import logging
from collections.abc import Hashable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from connectors.errors import InputError
from connectors.kafka.address import Address, is_topic
from connectors.kafka.cluster import Cluster, Topic
from connectors.kafka.files import last_message, unpack
from connectors.kafka.reader import TopicReader
from connectors.kafka.topics import find_topic
from engine.core.settings.score import ScoreSettings
from engine.models.scoring.scorer import Scorer
from engine.store.folder import model_path
from engine.store.loading import load_model, open_if_run
from replay.columns import Columns

log = logging.getLogger(__name__)


class NewestModel:
    """`scorer` is None until a model has been published. `published` is when, in seconds since 1970."""

    def __init__(self, source: str, settings: ScoreSettings) -> None:
        self._source, self._settings = source, settings
        self._topic = Address.parse(source).single() if is_topic(source) else None
        self._reader: TopicReader | None = None
        self._in_use: dict[str, Topic] = {}
        self._edition: Hashable = None
        self.scorer: Scorer | None = None
        self.published: float | None = None

    def connect(self, clients: ExitStack) -> None:
        if self._topic:
            access = self._settings.kafka_access()
            cluster = clients.enter_context(Cluster(self._topic, access, self._in_use))
            find_topic(cluster, self._topic.topic)
            self._reader = TopicReader(cluster, [self._topic.topic], {}, skip_expired=True)

    @property
    def columns(self) -> Columns:
        """Which fields of a flat row hold the loan's id and date: those given, or else the run's."""
        run = None if self._topic else open_if_run(Path(self._source))
        stored = run.manifest["settings"] if run else {}
        roles = {"loan_id": "id", "originated": "originated"}
        named = {role: getattr(self._settings, name) or stored.get(name) for role, name in roles.items()}
        return Columns({role: name for role, name in named.items() if name})

    def refresh(self) -> None:
        """Take a newer model, if there is one. One that cannot be used does not displace one that can."""
        try:
            if self._reader:
                self._from_topic(self._reader)
            else:
                self._from_disk(Path(self._source))
        except InputError as fault:
            if self.scorer is None:
                raise
            log.warning("%s Scoring goes on with %s.", fault, self.scorer.name)

    def _from_topic(self, reader: TopicReader) -> None:
        if message := last_message(reader):
            with TemporaryDirectory(prefix="vintage-engine-") as scratch:
                champion, *_ = unpack(message, Path(scratch))
                try:
                    self._load(champion, message.newest_time)
                except InputError as fault:
                    raise InputError(str(fault).replace(scratch, str(self._topic))) from fault

    def _from_disk(self, path: Path) -> None:
        file, loss_model = path, None
        if run := open_if_run(path):
            if not (name := self._settings.name or run.manifest["champion"]):
                return
            file, loss_model = model_path(run.folder, name), run.manifest.get("lgd_model")
        written = file.stat().st_mtime if file.is_file() else None
        if (edition := (file, written, loss_model)) != self._edition:
            self._edition = edition
            self._load(path, written)

    def _load(self, path: Path, published: float | None) -> None:
        self.scorer, self.published = load_model(path, **self._settings.model_options()), published
        log.info("Scoring with %s.", self.scorer.name)
