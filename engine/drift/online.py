"""river's change detectors, fed one standardised summary a tick."""

from collections.abc import Sequence
from typing import Any

NAMES = ("adwin", "page-hinkley", "kswin")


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
        for value in history:
            self.update(value)

    def update(self, value: float) -> str | None:
        """The first detector that sees a change at this value."""
        value = round(float(value), 6)
        self.history.append(value)
        for detector in self._detectors.values():
            detector.update(value)
        return next((name for name, detector in self._detectors.items() if detector.drift_detected), None)
