"""Both memories at once."""

from dataclasses import dataclass
from typing import ClassVar

from policies.base import Policy
from policies.decisions import Decision, Rebuild, Reweight
from policies.triggers import Trigger
from policies.view import View

QUARTERLY = Trigger(every=3, cooldown=1)


@dataclass(frozen=True)
class Hybrid(Policy):
    """Rebuild a short and a long memory into a pool, and blend the pool anew at every tick.

    The short memory's loans fade to half their weight in half of `window` months.

    >>> Hybrid().trigger.every
    3
    """

    young_loans: ClassVar[bool] = True
    approve: ClassVar[str] = "auto"

    window: int = 12
    trigger: Trigger = QUARTERLY

    def decide(self, view: View) -> Decision:
        reason = self.trigger.due(view)
        if not reason:
            return Reweight("new outcomes")
        return Rebuild(reason, [view.everything(self.window / 2, "short"), view.everything(None, "long")], pooled=True)
