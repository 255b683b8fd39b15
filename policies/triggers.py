"""When a rebuild is due."""

from dataclasses import dataclass

from policies.months import months_between
from policies.view import View


@dataclass(frozen=True)
class Trigger:
    """A rebuild is due `every` so many months, after a drift alarm, or both.

    An alarm within `cooldown` months of the last rebuild is not forgotten: it waits.
    """

    on: str = "both"
    every: int = 12
    cooldown: int = 3

    def __post_init__(self) -> None:
        if self.on not in ("schedule", "drift", "both"):
            raise ValueError(f"A trigger is on 'schedule', 'drift' or 'both', not {self.on!r}.")

    def due(self, view: View) -> str | None:
        """Why a rebuild is due now, if it is."""
        if view.last_rebuild is None:
            return "there is no model yet"
        age = months_between(view.last_rebuild, view.day)
        if self.on != "schedule" and view.alarms and age >= self.cooldown:
            return "drift in " + ", ".join(dict.fromkeys(alarm.signal for alarm in view.alarms))
        if self.on != "drift" and age >= self.every:
            return f"scheduled every {self.every} months"
        return None
