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

    In the short memory, loans fade to half their weight in half of `window` months. With no `window`, the data
    chooses: from 12 months it is halved when short memories carry the blend, and doubled when they do not.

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
    pool = view.losses()
    short = [model for model in pool if model.window.half_life]
    total = sum(model.weight for model in pool)
    if not short or not total or any(alarm.signal in ("defaults", "errors") for alarm in view.alarms):
        return min([6.0, *(model.window.half_life or 6.0 for model in short[-1:])])
    share, last = sum(model.weight for model in short) / total, short[-1].window.half_life or 6.0
    return min(24.0, max(3.0, last / 2 if share > 0.75 else last * 2 if share < 0.25 else last))
