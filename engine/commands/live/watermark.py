"""How far event time has come, across the partitions of a topic."""

from collections.abc import Collection
from datetime import date, timedelta
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

WITNESSES = 3
LEAP = timedelta(days=183)


class Watermark:
    """A partition has reached a day once WITNESSES events in a row are dated that day or later.

    So one wild date moves nothing. Only when every partition is silent does a lone event count, and then only if
    it leaps no more than LEAP past the time already reached. `state` is what `to_dict` gave.

    >>> mark = Watermark()
    >>> _ = mark.observe(0, np.array(["2020-01-30", "2020-01-31", "2099-01-01", "2020-02-01"], dtype="datetime64[D]"))
    >>> str(mark.slowest([0])), str(mark.latest())
    ('2020-01-31', '2020-02-01')
    """

    def __init__(self, state: dict[str, Any] | None = None) -> None:
        state = state or {"reached": {}, "recent": {}}
        self.reached = {int(part): date.fromisoformat(day) for part, day in state["reached"].items()}
        self._recent = {int(part): np.array(days, dtype="datetime64[D]") for part, days in state["recent"].items()}

    def to_dict(self) -> dict[str, Any]:
        return {
            "reached": {str(part): day.isoformat() for part, day in self.reached.items()},
            "recent": {str(part): days.astype(str).tolist() for part, days in self._recent.items()},
        }

    def observe(self, partition: int, days: NDArray[np.datetime64]) -> list[date]:
        """Note the dates of a partition's next events, and give those that have turned out to be wild."""
        days = np.concatenate([self._recent.get(partition, days[:0]), days[~np.isnat(days)]])
        self._recent[partition] = days[1 - WITNESSES :]
        if len(days) < WITNESSES:
            return []
        witnessed = sliding_window_view(days, WITNESSES).min(axis=1)
        if partition in self.reached:
            witnessed = np.maximum(witnessed, np.datetime64(self.reached[partition]))
        witnessed = np.maximum.accumulate(witnessed)
        self.reached[partition] = witnessed[-1].item()
        judged = days[: len(witnessed)]
        return judged[(judged - witnessed).astype(np.int64) > LEAP.days].tolist()

    def slowest(self, partitions: Collection[int]) -> date | None:
        """The day that all these partitions have reached."""
        if not all(partition in self.reached for partition in partitions):
            return None
        return min(self.reached[partition] for partition in partitions)

    def latest(self, known: date | None = None) -> date | None:
        """The latest believable date on any partition. Time is already `known` to have reached that day."""
        recent = sorted(day for days in self._recent.values() for day in days.tolist())
        # The last events of several partitions bear witness for each other.
        witnessed = [*self.reached.values(), *recent[: 1 - WITNESSES]]
        latest = max([*witnessed, known] if known else witnessed, default=min(recent, default=None))
        for day in recent:
            if latest and latest < day <= latest + LEAP:
                latest = day
        return latest
