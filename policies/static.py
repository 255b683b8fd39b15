"""One model, for ever."""

from dataclasses import dataclass

from policies.base import Policy
from policies.decisions import Decision, Keep, Rebuild
from policies.view import View


@dataclass(frozen=True)
class Static(Policy):
    """Build once, at the start, on the last `window` mature months, or on all if None.

    >>> Static(window=12)
    Static(window=12)
    """

    window: int | None = None

    def decide(self, view: View) -> Decision:
        if view.last_rebuild is not None:
            return Keep()
        return Rebuild("there is no model yet", [view.latest(self.window) if self.window else view.everything()])
