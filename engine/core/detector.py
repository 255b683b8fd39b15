"""The base of every online detector."""

from abc import ABC, abstractmethod


class Detector(ABC):
    """Says when a series has changed. Each feature, the score, and the errors of matured loans get a copy of their own.

    The values are one a tick, with a mean of 0 and a standard deviation of at most 1 while nothing changes. They are
    also the detector's stored state: a resumed run feeds them to a new copy, so the same values must always give the
    same answers. A class that takes `seed` is given `--seed`.

    >>> class TwoInARow(Detector):
    ...     last = 0.0
    ...     def update(self, value):
    ...         before, self.last = self.last, value
    ...         return min(abs(before), abs(value)) > 2
    """

    @property
    def name(self) -> str:
        """What its alarms are recorded under."""
        return type(self).__name__

    @abstractmethod
    def update(self, value: float) -> bool:
        """Take the next value, and say whether the series has just changed."""
