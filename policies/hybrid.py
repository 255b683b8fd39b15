"""Both memories at once."""

from dataclasses import dataclass
from typing import ClassVar

from policies.base import Policy
from policies.decisions import Decision, Rebuild, Reweight
from policies.triggers import Trigger
from policies.view import View

HALF_YEARLY = Trigger(every=6, cooldown=1)
_HALF_LIFE = 6.0


@dataclass(frozen=True)
class Hybrid(Policy):
    """Rebuild a short and a long memory into a pool, and blend the pool anew as outcomes come.

    In the short memory, loans fade to half their weight in half of `window` months, which is 12 unless given.

    >>> Hybrid().trigger.every
    6
    """

    young_loans: ClassVar[bool] = True

    window: int | None = None
    trigger: Trigger = HALF_YEARLY

    def decide(self, view: View) -> Decision:
        reason = self.trigger.due(view)
        if not reason:
            return Reweight("new outcomes")
        short = view.everything(self.window / 2 if self.window else _HALF_LIFE, "short")
        return Rebuild(reason, [short, view.everything(None, "long")], pooled=True)
