"""Short-term memory."""

from dataclasses import dataclass, field

from policies.base import Policy
from policies.decisions import Decision, Keep, Rebuild
from policies.triggers import Trigger
from policies.view import View


@dataclass(frozen=True)
class STM(Policy):
    """Rebuild on a sliding window of `window` mature months (Sousa, Gama and Brandão, 2016).

    >>> STM(window=24, trigger=Trigger("schedule", every=6)).window
    24
    """

    window: int = 12
    trigger: Trigger = field(default_factory=Trigger)

    def decide(self, view: View) -> Decision:
        reason = self.trigger.due(view)
        return Rebuild(reason, [view.latest(self.window)]) if reason else Keep()
