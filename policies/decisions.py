"""What a policy can ask for. Each decision carries its reason into the run's record."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True)
class Window:
    """The loans originated from `start` up to, but not on, `end`.

    With a `half_life`, a loan's weight halves for every so many months by which it is older than the newest.
    The engine cuts off vintages that may not be learnt from yet, and widens a window with too few defaults.
    """

    start: date
    end: date
    half_life: float | None = None
    label: str = ""


@dataclass(frozen=True)
class Decision:
    reason: str


@dataclass(frozen=True)
class Keep(Decision):
    """Change nothing. It is recorded if it gives a reason that differs from the last."""

    reason: str = ""


@dataclass(frozen=True)
class Recalibrate(Decision):
    """Calibrate the champion to the latest defaults, and leave its ranking alone."""


@dataclass(frozen=True)
class Reweight(Decision):
    """Blend the pool anew, then recalibrate: with these weights by model name, or with those of least recent loss."""

    weights: Mapping[str, float] | None = None


@dataclass(frozen=True)
class Rebuild(Decision):
    """Fit a model on each window.

    One window gives a challenger. With several, or if `pooled`, the new models join the pool of earlier ones,
    and the challenger is the pool's best blend.
    """

    windows: Sequence[Window]
    pooled: bool = False
