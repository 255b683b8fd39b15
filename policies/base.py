"""The base of every policy."""

from abc import ABC, abstractmethod
from typing import ClassVar

from policies.decisions import Decision
from policies.view import View


class Policy(ABC):
    """Decides, as each tick opens, what becomes of the model.

    The decision must follow from the view and the policy's own settings alone: nothing else survives a restart.

    >>> from policies import Keep, Rebuild
    >>> class EveryJuly(Policy):
    ...     def decide(self, view):
    ...         if view.last_rebuild is None or view.day.month == 7:
    ...             return Rebuild("it is July", [view.latest(24)])
    ...         return Keep()
    """

    #: What `--young-loans` and `--approve` are when they are not given.
    young_loans: ClassVar[bool] = False
    approve: ClassVar[str] = "always"

    @abstractmethod
    def decide(self, view: View) -> Decision: ...
