"""The online detectors: river's three, a user's own, and a set of them that watches one series."""

from collections.abc import Sequence
from copy import deepcopy
from inspect import signature
from typing import Any

import numpy as np

from connectors.errors import InputError
from engine.core.detector import Detector
from engine.core.own_classes import own_class

_TICKS_STANDING = 3


class _River(Detector):
    """Each is set for short series of values whose standard deviation is at most one."""

    def __init__(self, kind: str, **parameters: Any) -> None:
        from river import drift

        self._detector = getattr(drift, kind)(**parameters)

    def update(self, value: float) -> bool:
        self._detector.update(value)
        return self._detector.drift_detected


class Adwin(_River):
    name = "adwin"

    def __init__(self) -> None:
        super().__init__("ADWIN", delta=0.01, clock=1, min_window_length=3, grace_period=6)


class PageHinkley(_River):
    name = "page-hinkley"

    def __init__(self) -> None:
        super().__init__("PageHinkley", min_instances=4, delta=0.5, threshold=6.0)


class Kswin(_River):
    name = "kswin"

    def __init__(self, seed: int = 0) -> None:
        super().__init__("KSWIN", alpha=0.005, window_size=20, stat_size=8, seed=seed)


def online_detectors(chosen: Sequence[str | Detector], seed: int) -> list[Detector]:
    """A new one of each online detector among `--detectors`: the built-in ones, then the user's."""
    own = [each for each in chosen if isinstance(each, Detector) or ":" in each]
    return [
        _made(each, seed) for each in (*(kind for kind in (Adwin, PageHinkley, Kswin) if kind.name in chosen), *own)
    ]


def _made(wanted: Any, seed: int) -> Detector:
    kind = own_class(wanted, Detector, "engine.Detector") if isinstance(wanted, str) else wanted
    try:
        if isinstance(kind, Detector):
            return deepcopy(kind)
        return kind(seed=seed) if "seed" in signature(kind).parameters else kind()
    except TypeError as error:
        fix = "Give it `update`, a default for each argument, and no attribute that cannot be copied."
        raise InputError(f"The detector {wanted!r} cannot be built: {error}. {fix}") from error


class OnlineDetectors:
    """They say when a series has changed. Whether that is an alarm is for the caller's test to say.

    Their state is `history`: the same values always bring them to the same place, so nothing is pickled.
    """

    def __init__(self, chosen: Sequence[str | Detector], seed: int, history: Sequence[float] = ()) -> None:
        self._detectors = online_detectors(chosen, seed)
        self.history: list[float] = []
        self._proposer: str | None = None
        self._proposed_at = 0
        for value in history:
            self.update(value)

    def update(self, value: float) -> str | None:
        """The detector that has lately seen a change. Its word stands a few ticks, while the evidence builds up."""
        value = round(float(value), 6)
        self.history.append(value)
        for detector in self._detectors:
            if not isinstance(changed := detector.update(value), bool | np.bool_):
                raise InputError(f"The detector {detector.name} returned {changed!r}. Return True or False.")
            if changed:
                self._proposer, self._proposed_at = detector.name, len(self.history)
        return self._proposer if len(self.history) < self._proposed_at + _TICKS_STANDING else None
