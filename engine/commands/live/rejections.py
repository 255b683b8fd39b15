"""Noticing that a topic's messages are nearly all rejected, which must not pass for a quiet day."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Sequence

from connectors.errors import InputError
from connectors.events import Rejection
from connectors.tables.table import commonest, kind_of
from engine.core.settings.run import RunSettings
from engine.core.settings.score import ScoreSettings

_NEARLY_ALL = 0.9
# The fewest messages that are judged at the end of a run, and while it goes on.
_LEAST_AT_END, _LEAST_MEANWHILE = 10, 100
# A running process judges a stretch of messages once it is this old, and begins another when a good one is this old.
_SHORTEST_SECONDS, _LONGEST_SECONDS = 10, 60
_MOST_KINDS = 100


class RejectionWatch:
    """More than the share `limit` of rejected messages is an error. Unless `bounded`, tombstones do not count."""

    def __init__(self, limit: float, bounded: bool, now: Callable[[], float] = time.monotonic) -> None:
        self._limit, self._bounded, self._now = limit, bounded, now
        self._next_warning, self._unsaid = 0.0, 0
        self._begin()

    def _begin(self) -> None:
        self._began: float | None = None
        self.messages = self._rejected = 0
        self._kinds: Counter[str] = Counter()
        self._examples: dict[str, Rejection] = {}

    def count(self, messages: int, rejected: Sequence[Rejection]) -> None:
        counted = [each for each in rejected if self._bounded or each.record is not None]
        self.messages += messages - (len(rejected) - len(counted))
        self._rejected += len(counted)
        if self._began is None and self.messages:
            self._began = self._now()
        for each in counted[:_MOST_KINDS]:
            if (kind := kind_of(each)) in self._kinds or len(self._kinds) < _MOST_KINDS:
                self._kinds[kind] += 1
                self._examples.setdefault(kind, each)
        self._unsaid += len(rejected)
        if rejected and self._now() >= self._next_warning:
            logging.getLogger(__name__).warning("Messages rejected: %s. One is %s.", self._unsaid, _told(rejected[0]))
            self._next_warning, self._unsaid = self._now() + _LONGEST_SECONDS, 0

    def verdict(self, caught_up: bool, ending: bool = False) -> InputError | None:
        """The error to stop with, if any. A backlog is read first: its bad messages may all be at the start."""
        age = 0.0 if self._began is None else self._now() - self._began
        if self._rejected <= self._limit * self.messages:
            if age > _LONGEST_SECONDS and not self._bounded:
                self._begin()
            return None
        due = not self._bounded and caught_up and age > _SHORTEST_SECONDS and self.messages >= _LEAST_MEANWHILE
        if not due and not (ending and self.messages >= _LEAST_AT_END):
            return None
        return _refusal(self._rejected, self.messages, self._examples[self._kinds.most_common(1)[0][0]])

    def verdict_on(self, rejected: int, events: int, examples: Sequence[Rejection]) -> InputError | None:
        """The same for a run's totals, which also count what the loop refused, such as outcomes of unknown loans."""
        if events < _LEAST_AT_END or not examples or rejected <= self._limit * events:
            return None
        return _refusal(rejected, events, commonest(examples))


def limit_of(settings: RunSettings | ScoreSettings) -> float:
    """The default of --max-rejected is a table's. A stream must outlive a burst of bad messages."""
    return settings.max_rejected if "max_rejected" in settings.model_fields_set else _NEARLY_ALL


def _refusal(rejected: int, messages: int, example: Rejection) -> InputError:
    counts = f"{rejected:,} of the last {max(messages, rejected):,} messages"
    return InputError(f"{counts} were rejected. The commonest reason is {_told(example)}.")


def _told(rejection: Rejection) -> str:
    return f"at offset {rejection.position} of {rejection.source}: {rejection.reason.rstrip('.')}"
