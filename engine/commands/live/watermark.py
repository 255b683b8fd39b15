"""What the dates on each partition say about how far event time has come. clock.py says what follows from that."""

from collections.abc import Iterable
from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from connectors.kafka.cluster import Partition

Days = NDArray[np.datetime64]

#: A date is firm once a MAJORITY of WINDOW events in a row are dated that day or later.
MAJORITY, WINDOW = 51, 101
#: So many events in a row bear out a short step, or show that an event before them was dated too far ahead.
WITNESSES = 3
#: The longest short step; and the same in a thin stream, which has had no MAJORITY of events in that time.
STEP, THIN_STEP = timedelta(45), timedelta(183)
_NONE = np.array([], dtype="datetime64[D]")


class Watermark:
    """`step` replaces STEP where it is longer. Events may be out of order by `lateness`.

    >>> mark, own = Watermark(), Partition("loans", 0)
    >>> mark.observe(own, np.array(["2020-01-31"] * 60 + ["2024-01-01"] * 50, dtype="datetime64[D]"))
    []
    >>> str(mark.reached(own, None, caught_up=True)), str(mark.latest(None))
    ('2020-01-31', '2020-01-31')
    """

    def __init__(self, step: timedelta = STEP, lateness: timedelta = timedelta()) -> None:
        self._step, self._lateness = max(step, STEP), lateness
        self.firm: dict[Partition, date] = {}
        self._recent: dict[Partition, Days] = {}
        #: The partitions whose last events came from a snapshot of a table, which is in no order.
        self.in_snapshot: set[Partition] = set()

    def to_dict(self) -> dict[str, Any]:
        return {
            "reached": {str(partition): day.isoformat() for partition, day in self.firm.items()},
            "recent": {str(partition): days.astype(str).tolist() for partition, days in self._recent.items()},
            "in_snapshot": sorted(map(str, self.in_snapshot)),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.firm = {Partition.parse(name): date.fromisoformat(day) for name, day in state["reached"].items()}
        self._recent = {Partition.parse(name): np.array(days, _NONE.dtype) for name, days in state["recent"].items()}
        self.in_snapshot = set(map(Partition.parse, state.get("in_snapshot", ())))

    def observe(self, partition: Partition, days: Days, known: date | None = None) -> list[date]:
        """Note the dates of a partition's next events, and give those that have turned out to be wild."""
        self.in_snapshot.discard(partition)
        days = np.concatenate([self._recent.get(partition, _NONE), days])
        medians = _medians(days)
        if len(days) >= MAJORITY:
            self.firm[partition] = max(medians[MAJORITY - 1 :].max().item(), self.firm.get(partition, date.min))
        recent, floor = days[-WINDOW:], _latest([self.firm.get(partition), known])
        # Late events contradict nothing.
        speaking = recent >= np.datetime64(floor - STEP) if floor else np.ones(len(recent), np.bool_)
        earlier = recent[None, :] < (recent - np.timedelta64(self._step + self._lateness))[:, None]
        self._recent[partition] = recent[np.triu(earlier & speaking, 1).sum(axis=1) < WITNESSES]
        if len(days) <= WITNESSES:
            return []
        usual = np.maximum(sliding_window_view(days[1:], WITNESSES).max(axis=1), medians[WITNESSES:])
        judged = days[:-WITNESSES]
        return judged[judged - usual > np.timedelta64(max(THIN_STEP, self._step) + self._lateness)].tolist()

    def observe_snapshot(self, partition: Partition, days: Days) -> None:
        self.in_snapshot.add(partition)
        self._recent[partition] = np.sort(np.concatenate([self._recent.get(partition, _NONE), days]))[-WINDOW:]

    def reached(self, partition: Partition, known: date | None, caught_up: bool) -> date | None:
        """The day that a partition has reached, given that time is `known` to have reached that day."""
        if partition in self.in_snapshot:
            return known
        day, last = _latest([self.firm.get(partition), known]), self._recent.get(partition, _NONE)[-WITNESSES:]
        # With a backlog there is no need to believe so few.
        if day and caught_up and len(last) == WITNESSES and day < (least := last.min().item()) <= day + self._step:
            return least
        return day

    def latest(self, known: date | None, declared: date | None = None, final: bool = False) -> date | None:
        """The latest date to believe when no partition has more to say. Any up to a `declared` as-of date is true.

        With nothing `known`, a few events might all be wild, and are believed only if they are `final`.
        """
        days = np.sort(np.concatenate([_NONE, *self._recent.values()]))
        pooled = days[-MAJORITY].item() if len(days) >= MAJORITY else None
        day = _latest([*self.firm.values(), pooled, known])
        if day is None and final and len(days):
            day = days[(len(days) - 1) // 2].item()
        if day is None:
            return None
        thin = np.count_nonzero((days <= np.datetime64(day)) & (days >= np.datetime64(day - THIN_STEP))) < MAJORITY
        step, believed = max(self._step, THIN_STEP if thin else STEP), _latest(self.firm.values())
        for each in np.unique(days).tolist():
            if each > day + step and not (declared and each <= declared):
                break
            day, believed = max(day, each), _latest([believed, each])
        return believed

    @property
    def furthest(self) -> date | None:
        """The latest date that has not turned out to be wild, whether it is believed or not."""
        return _latest(days.max().item() for days in self._recent.values() if len(days))


def _latest(days: Iterable[date | None]) -> date | None:
    return max(filter(None, days), default=None)


def _medians(days: Days) -> Days:
    """For each event, the day that a MAJORITY of the WINDOW that ends with it has reached."""
    padded = np.concatenate([np.full(WINDOW - 1, np.datetime64(date.min)), days]).astype(np.int64)
    return pl.Series(padded).rolling_median(WINDOW).to_numpy()[WINDOW - 1 :].astype(np.int64).astype(_NONE.dtype)
