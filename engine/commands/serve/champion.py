"""The model that answers. A new one is loaded on a thread of its own, and takes over in one assignment."""

import logging
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager

from engine.commands.live.models import NewestModel
from engine.commands.serve.settings import ServeSettings
from engine.models.scoring.scorer import Scorer

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0


class Champion:
    """`scorer` is None until a model has been published. `following` is False while its source is failing."""

    def __init__(self, source: str, settings: ServeSettings) -> None:
        self._newest, self._every = NewestModel(source, settings), settings.refresh
        self.scorer: Scorer | None = None
        self.published: float | None = None
        self.changes, self.following = 0, True

    @contextmanager
    def followed(self) -> Iterator[None]:
        """A source that fails at the start stops the command. Later, the last model goes on scoring."""
        stop, started = threading.Event(), Future[None]()
        thread = threading.Thread(target=self._follow, args=(stop, started), name="champion", daemon=True)
        thread.start()
        try:
            started.result()
            yield
        finally:
            stop.set()
            thread.join(_RETRY_SECONDS)  # It may be waiting for a broker that has gone.

    def _follow(self, stop: threading.Event, started: Future[None]) -> None:
        while not stop.is_set():
            try:
                with ExitStack() as clients:
                    self._newest.connect(clients)
                    self._refresh()
                    if not started.done():
                        started.set_result(None)
                    while not stop.wait(self._every):
                        self._refresh()
            except Exception as error:  # Whatever it is, the thread must live to try again.
                if not started.done():
                    return started.set_exception(error)
                if self.following:
                    log.warning("New champions cannot be seen for now. %s", error)
                self.following = False
                stop.wait(_RETRY_SECONDS)

    def _refresh(self) -> None:
        self._newest.refresh()
        self.following = True
        old, new = self.scorer, self._newest.scorer
        if new is old or new is None:
            return
        new._one_loan  # noqa: B018  Built here, so that no request waits for it.
        if old and (added := [name for name in new.inputs if name not in old.inputs]):
            log.warning("%s reads %s, which %s did not. Requests must hold them.", new.name, ", ".join(added), old.name)
        self.scorer, self.published = new, self._newest.published
        self.changes += old is not None
