"""Which ticks may close, and which partitions should wait for the others."""

import logging
import time
from collections import defaultdict, deque
from collections.abc import Collection
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from connectors.kafka.messages import Messages
from connectors.kafka.reader import TopicReader
from engine.commands.live.watermark import Watermark

# The events that a partition may run ahead of the slowest. They wait in memory for their tick.
_MOST_AHEAD = 20_000


class Clock:
    """`day` is the day before which every tick may close."""

    def __init__(self, mark: Watermark, day: date | None, lateness: int, idle: float, as_of: date | None) -> None:
        self.mark, self.day = mark, day
        self._lateness, self._idle, self._as_of = timedelta(lateness), idle, as_of
        self._heard: dict[int, float] = defaultdict(time.monotonic)
        self._ahead: dict[int, deque[tuple[date, int]]] = defaultdict(deque)
        self._warned_of_future = False

    def observe(self, messages: Messages, days: NDArray[np.datetime64]) -> None:
        for partition, span in messages.spans.items():
            if wild := self.mark.observe(partition, days[span]):
                logging.getLogger(__name__).warning(
                    "An event on %s/%s is dated %s, far ahead of its neighbours. It is held until that day comes.",
                    *(messages.topic, partition, max(wild)),
                )
            self._heard[partition] = time.monotonic()
            if partition in self.mark.reached:
                self._ahead[partition].append((self.mark.reached[partition], span.stop - span.start))

    def forget_silences(self) -> None:
        """A partition that was silent during an outage was not idle."""
        self._heard.clear()

    def move(self, reader: TopicReader, finished: Collection[int]) -> None:
        """Move `day` on as far as the partitions allow."""
        day = self._allowed(reader, finished)
        if day and self._silent(reader) - set(finished):
            # A partition with a backlog is not idle, so make sure that the silent ones still have none.
            reader.probe()
            day = self._allowed(reader, finished)
        self.day = day or self.day

    def _silent(self, reader: TopicReader) -> set[int]:
        since = time.monotonic() - self._idle
        return {partition for partition, lag in reader.lags().items() if self._heard[partition] < since and not lag}

    def _allowed(self, reader: TopicReader, finished: Collection[int]) -> date | None:
        active = reader.ends.keys() - self._silent(reader) - set(finished)
        reached = self.mark.slowest(active) if active else self.mark.latest(self.day)
        if reached is None:
            return None
        day = self._possible(reached) - self._lateness
        return day if self.day is None or day > self.day else None

    def _possible(self, day: date) -> date:
        """Event time stops at --as-of, or else at tomorrow, which has begun somewhere on earth."""
        limit = self._as_of or date.today() + timedelta(1)
        if day > limit and not self._as_of and not self._warned_of_future:
            self._warned_of_future = True
            logging.getLogger(__name__).warning(
                "Events are dated %s, in the future, and are held. If that is meant, give a later --as-of.", day
            )
        return min(day, limit)

    def end(self, declared: date | None) -> date | None:
        """The day up to which a bounded run knows outcomes. A publisher may have `declared` one."""
        passed = self.day - timedelta(1) if self.day else None
        latest = self.mark.latest(max(filter(None, (passed, declared)), default=None))
        return self._as_of or max(filter(None, (latest and self._possible(latest), declared)), default=None)

    def running_ahead(self, reader: TopicReader, finished: Collection[int]) -> set[int]:
        """The partitions that have too many events waiting on one that still has a backlog."""
        behind = [partition for partition, lag in reader.lags().items() if lag and partition not in finished]
        slowest = (self.mark.slowest(behind) or date.min) if behind else date.max
        for batches in self._ahead.values():
            while batches and batches[0][0] <= slowest:
                batches.popleft()
        return {part for part, batches in self._ahead.items() if sum(count for _, count in batches) > _MOST_AHEAD}
