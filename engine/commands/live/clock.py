"""The one rule by which a tick may close.

    A tick closes when every partition has reached its end, plus the lateness allowed, or is idle.

A partition is idle if it has given no dated event for `idle` seconds, and has been read to the last offset written to
it, open transactions included. Which partitions there are, and where they end, is asked after the dates were read, so
nothing that was sent before those can be missed. When all are idle, time is the latest date that can be believed.
watermark.py says which those are, and when a partition has reached a day.
"""

import logging
import math
import time
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from connectors.kafka.cluster import Partition
from engine.commands.live.watermark import MAJORITY, Days, Watermark
from engine.core.settings.run import RunSettings
from replay.ticks import next_tick, tick_of

log = logging.getLogger(__name__)

# The events that a partition may run ahead of the slowest. They wait in memory for their tick.
_MOST_AHEAD = 20_000
_LOOK_SECONDS = 1.0
# A clock that has been held for this much longer than `idle`, or for the most, is warned of.
_HELD_SECONDS, _MOST_HELD_SECONDS = 2, 60


class Partitions(Protocol):
    """See TopicReader."""

    offsets: dict[Partition, int]
    ends: dict[Partition, int]
    written: dict[Partition, int]

    def look(self) -> None: ...


@dataclass(frozen=True)
class _Survey:
    """What the dates said at one `time`, and where the partitions ended at the next look."""

    time: float
    reached: Mapping[Partition, date | None]
    latest: date | None
    written: Mapping[Partition, int]


class Clock:
    """`day` is the day before which every tick may close. `declared` is the latest as-of date of any publisher."""

    def __init__(
        self, settings: RunSettings, day: date | None = None, now: Callable[[], float] = time.monotonic
    ) -> None:
        self._settings, self._now, self._lateness = settings, now, timedelta(settings.lateness)
        self.mark, self.day = Watermark(timedelta(settings.max_gap), self._lateness), day
        self.declared: date | None = None
        self._heard: dict[Partition, float] = defaultdict(now)
        self._ends_undated: set[Partition] = set()
        self._ahead: dict[Partition, deque[tuple[date, int]]] = defaultdict(deque)
        self._looked = -math.inf
        self._pending: _Survey | None = None
        self._stops: dict[Partition, int] = {}
        self._written_at_start: dict[Partition, int] = {}
        self._holders: dict[Partition, date] = {}
        self._held_since: float | None = None
        self._warned: set[object] = set()

    @property
    def _known(self) -> date | None:
        return self.day and self.day + self._lateness

    def observe(self, partition: Partition, days: Days, snapshot: NDArray[np.bool_] | None = None) -> None:
        """Take the dates of a partition's next messages: NaT for one that has none. Some may be of a `snapshot`."""
        # Tomorrow has begun somewhere on earth.
        limit = np.datetime64(max(date.today() + timedelta(1), self._settings.as_of or date.min))
        if (days > limit).any():
            words = "An event on %s is dated %s, in the future, and is held. If that is meant, give a later --as-of."
            self._warn("future", words, partition, days[days > limit].max())
        dated = days <= limit
        (self._ends_undated.discard if dated[-1] else self._ends_undated.add)(partition)
        if not dated.any():
            return
        if all(heard <= self._now() - self._settings.idle for heard in self._heard.values()):
            # After a lull, every partition has as long to speak as it had at the start.
            self._heard |= dict.fromkeys(self._heard, self._now())
        self._heard[partition] = self._now()
        days, unordered = days[dated], 0
        if snapshot is not None and snapshot[dated].any():
            unordered = np.flatnonzero(snapshot[dated])[-1] + 1
            self.mark.observe_snapshot(partition, days[:unordered])
        if len(days) > unordered:
            if wild := self.mark.observe(partition, days[unordered:], self._known):
                words = "An event on %s is dated %s, far ahead of its neighbours. It is held until that day comes."
                self._warn(max(wild), words, partition, max(wild))
            if partition in self.mark.firm:
                self._ahead[partition].append((self.mark.firm[partition], len(days)))

    def begin(self, partitions: Partitions) -> None:
        """Call this on each connection: a partition that was silent during an outage was not idle."""
        self._heard.clear()
        self._pending = None
        self._note_ends(partitions)

    def _note_ends(self, partitions: Partitions) -> None:
        for partition, written in partitions.written.items():
            self._heard.setdefault(partition, self._now())
            if self._settings.until_end:
                self._stops.setdefault(partition, partitions.ends[partition])
                self._written_at_start.setdefault(partition, written)

    @property
    def stops(self) -> Mapping[Partition, int]:
        """With --until-end, where each partition ended when it was first seen."""
        return self._stops

    def finished(self, partitions: Partitions) -> set[Partition]:
        return {partition for partition, stop in self._stops.items() if partitions.offsets[partition] >= stop}

    def move(self, partitions: Partitions, final: bool = False) -> None:
        """Move `day` on as far as the rule allows. If `final`, this run will read no more."""
        survey = (None if final else self._pending) or self._survey(partitions, final)
        # Looking costs a few requests, so it waits for a tick that might close.
        due = final or self._now() - self._looked >= _LOOK_SECONDS
        if due or (survey is not self._pending and self._closes(self._allowed(survey, partitions))):
            partitions.look()
            self._looked = self._now()
            self._note_ends(partitions)
            if survey is not self._pending:
                survey = replace(survey, written=dict(partitions.written))
        elif survey is not self._pending:
            return
        day = self._allowed(survey, partitions)
        if self._closes(day):
            self._held_since = None
        self.day = max(filter(None, (day, self.day)), default=None)
        # A partition that only has to be read to its end need not be asked about again: it may never stop growing.
        slowest = min(self._holders, key=self._holders.__getitem__, default=None)
        waits = slowest and self._is_silent(slowest, survey, partitions) and slowest not in self.finished(partitions)
        self._pending = survey if waits else None
        self._watch(partitions)

    def _survey(self, partitions: Partitions, final: bool) -> _Survey:
        reached = {
            partition: self.mark.reached(partition, self._known, partitions.offsets[partition] >= end)
            for partition, end in partitions.ends.items()
        }
        latest = self.mark.latest(self._known, self.declared, final)
        return _Survey(self._now(), reached, latest, partitions.written)

    def _allowed(self, survey: _Survey, partitions: Partitions) -> date | None:
        self._holders = {
            partition: survey.reached.get(partition) or date.min
            for partition in survey.written
            if not (self._is_silent(partition, survey, partitions) and self._is_read(partition, survey, partitions))
        }
        reached = min(self._holders.values(), default=survey.latest or date.min)
        return None if reached == date.min else min(reached - self._lateness, self._settings.as_of or date.max)

    def _is_silent(self, partition: Partition, survey: _Survey, partitions: Partitions) -> bool:
        if self._stops:
            return partitions.offsets[partition] >= self._stops[partition]
        return self._heard[partition] <= survey.time - self._settings.idle

    def _is_read(self, partition: Partition, survey: _Survey, partitions: Partitions) -> bool:
        # A run with an end reads nothing that came since it began. It is not held by more of what had no date.
        undated = self._stops and partition in self._ends_undated
        return partitions.offsets[partition] >= (self._written_at_start if undated else survey.written)[partition]

    def _closes(self, day: date | None) -> bool:
        tick = self._settings.tick
        return day is not None and (self.day is None or day >= next_tick(tick_of(self.day, tick), tick))

    def end(self, partitions: Partitions) -> tuple[date | None, bool]:
        """For a run that will read no more: the last day known, and whether all of that day's events have come.

        Only --as-of or a publisher can say that they have. Otherwise the next run must be able to go on as this would.
        """
        self.move(partitions, final=True)
        latest, slowest = self.mark.latest(self._known, self.declared, final=True), self._holders.values()
        stated = self._settings.as_of or self.declared
        if (
            stated
            and min(slowest, default=date.max) > stated
            and (self._settings.as_of or stated >= (latest or stated))
        ):
            return stated, True
        if self._held_since is not None:
            self._warn_of_hold(partitions)
        return latest, False

    @property
    def held_seconds(self) -> float:
        """For how long events of a later tick have been waiting for the rule."""
        return 0.0 if self._held_since is None else self._now() - self._held_since

    def _watch(self, partitions: Partitions) -> None:
        furthest = self.mark.furthest
        if not self._closes(furthest and min(furthest - self._lateness, self._settings.as_of or date.max)):
            self._held_since = None
        elif self._held_since is None:
            self._held_since = self._now()
        elif self.held_seconds > min(self._settings.idle + _HELD_SECONDS, _MOST_HELD_SECONDS):
            self._warn_of_hold(partitions)

    def _warn_of_hold(self, partitions: Partitions) -> None:
        slowest = min(self._holders, key=self._holders.__getitem__, default=None)
        if slowest is None and self.day is None:
            why = f"a run's time begins only when {MAJORITY} events bear it out"
        elif slowest is None:
            why = f"fewer than {MAJORITY} events bear out the gap in the dates. If it is real, give a longer --max-gap"
        elif partitions.offsets[slowest] < min(partitions.ends[slowest], self._stops.get(slowest, math.inf)):
            return  # It is still being read.
        elif partitions.ends[slowest] <= partitions.offsets[slowest] < partitions.written[slowest]:
            why = f"a producer's transaction is still open on {slowest}"
        elif slowest in self.mark.in_snapshot:
            why = f"a snapshot of a table is coming on {slowest}"
        else:
            why = f"{slowest} has come no further, and is not idle"
        words = "The clock is held at %s, and events dated up to %s wait: %s."
        opened = self.day and tick_of(self.day, self._settings.tick)
        self._warn((opened, slowest), words, self.day or "its start", self.mark.furthest, why)

    def _warn(self, about: object, words: str, *values: object) -> None:
        if about not in self._warned:
            self._warned.add(about)
            log.warning(words, *values)

    def running_ahead(self, lags: Mapping[Partition, int], finished: Collection[Partition]) -> set[Partition]:
        """The partitions that have too many events waiting on one that still has a backlog."""
        behind = (partition for partition, lag in lags.items() if lag and partition not in finished)
        slowest = min((self.mark.firm.get(partition, date.min) for partition in behind), default=date.max)
        for batches in self._ahead.values():
            while batches and batches[0][0] <= slowest:
                batches.popleft()
        return {part for part, batches in self._ahead.items() if sum(count for _, count in batches) > _MOST_AHEAD}
