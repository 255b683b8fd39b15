"""Both memories at once."""

from dataclasses import dataclass
from typing import ClassVar

from policies.base import Policy
from policies.decisions import Decision, Rebuild, Reweight
from policies.triggers import Trigger
from policies.view import View

QUARTERLY = Trigger(every=3, cooldown=1)
_HALF_LIFE = 6.0


@dataclass(frozen=True)
class Hybrid(Policy):
    """Rebuild a short and a long memory into a pool, and blend the pool anew at every tick.

    In the short memory, loans fade to half their weight in half of `window` months. With no `window`, the data
    chooses: 6 months while short memories carry the blend, 24 while long ones do, and otherwise 12.

    >>> Hybrid().trigger.every
    3
    """

    young_loans: ClassVar[bool] = True
    approve: ClassVar[str] = "auto"

    window: int | None = None
    trigger: Trigger = QUARTERLY

    def decide(self, view: View) -> Decision:
        reason = self.trigger.due(view)
        if not reason:
            return Reweight("new outcomes")
        half_life = self.window / 2 if self.window else _chosen_half_life(view)
        return Rebuild(reason, [view.everything(half_life, "short"), view.everything(None, "long")], pooled=True)


def _chosen_half_life(view: View) -> float:
    """It does not build on the last choice: a short memory that had grown long could not show that it is needed."""
    pool = view.losses()
    total = sum(model.weight for model in pool)
    if not total:
        return _HALF_LIFE
    share = sum(model.weight for model in pool if model.window.half_life) / total
    if share > 0.75:
        return _HALF_LIFE / 2
    surprised = any(alarm.signal in ("defaults", "errors") for alarm in view.alarms)
    return _HALF_LIFE * 2 if share < 0.25 and not surprised else _HALF_LIFE
