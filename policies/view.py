"""All that a policy may know, as a tick opens."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date

from policies.decisions import Window
from policies.months import add_months


@dataclass(frozen=True)
class Vintage:
    """The loans of one month, and how many have been seen to go bad."""

    month: date
    loans: int
    bads: int
    mature: bool


@dataclass(frozen=True)
class Alarm:
    """`signal` is a feature's name, "score", "errors" or "defaults"."""

    day: date
    detector: str
    signal: str
    reason: str


@dataclass(frozen=True)
class ModelLoss:
    """A model in the pool, and its recent log loss on defaults that came after it was built.

    A new model starts with the loss of the one that it follows. The first ones have 0 until their month has ended.
    """

    name: str
    window: Window
    built: date
    weight: float
    loss: float


@dataclass(frozen=True)
class View:
    """`day` opens the tick, and everything here was known before it.

    `alarms` are those since `last_rebuild`, which is None until there is a model. Loans originated before
    `learnable_before` may be learnt from: the mature ones, and with young loans on, all. `losses` gives the pool.
    """

    day: date
    horizon: int
    mature_before: date
    learnable_before: date
    vintages: Sequence[Vintage]
    alarms: Sequence[Alarm]
    last_rebuild: date | None
    losses: Callable[[], Sequence[ModelLoss]]

    def latest(self, months: int, label: str = "") -> Window:
        """The last `months` mature vintages, and any younger ones that may be learnt from."""
        return Window(add_months(self.mature_before, -months), self.learnable_before, None, label)

    def everything(self, half_life: float | None = None, label: str = "") -> Window:
        first = self.vintages[0].month if self.vintages else self.learnable_before
        return Window(first, self.learnable_before, half_life, label)
