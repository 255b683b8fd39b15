"""Long-term memory."""

from dataclasses import dataclass, field

from policies.base import Policy
from policies.decisions import Decision, Keep, Rebuild
from policies.triggers import Trigger
from policies.view import View


@dataclass(frozen=True)
class LTM(Policy):
    """Rebuild on a growing window: every vintage so far (Sousa, Gama and Brandão, 2016).

    >>> LTM(trigger=Trigger("drift")).trigger.on
    'drift'
    """

    trigger: Trigger = field(default_factory=Trigger)

    def decide(self, view: View) -> Decision:
        reason = self.trigger.due(view)
        return Rebuild(reason, [view.everything()]) if reason else Keep()
