"""river's change detectors, fed one standardised summary a tick."""

from collections.abc import Sequence
from typing import Any

NAMES = ("adwin", "page-hinkley", "kswin")
_TICKS_STANDING = 3


def _detector(name: str, seed: int) -> Any:
    from river import drift

    # Set for short series of values whose standard deviation is at most one.
    if name == "adwin":
        return drift.ADWIN(delta=0.01, clock=1, min_window_length=3, grace_period=6)
    if name == "page-hinkley":
        return drift.PageHinkley(min_instances=4, delta=0.5, threshold=6.0)
    return drift.KSWIN(alpha=0.005, window_size=20, stat_size=8, seed=seed)


class OnlineDetectors:
    """They say when a series has changed. Whether that is an alarm is for the caller's test to say.

    Their state is `history`: the same values always bring them to the same place, so nothing is pickled.
    """

    def __init__(self, names: Sequence[str], seed: int, history: Sequence[float] = ()) -> None:
        self._detectors = {name: _detector(name, seed) for name in NAMES if name in names}
        self.history: list[float] = []
        self._proposer: str | None = None
        self._proposed_at = 0
        for value in history:
            self.update(value)

    def update(self, value: float) -> str | None:
        """The detector that has lately seen a change. Its word stands a few ticks, while the evidence builds up."""
        value = round(float(value), 6)
        self.history.append(value)
        for name, detector in self._detectors.items():
            detector.update(value)
            if detector.drift_detected:
                self._proposer, self._proposed_at = name, len(self.history)
        return self._proposer if len(self.history) < self._proposed_at + _TICKS_STANDING else None
