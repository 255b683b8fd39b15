"""What is known as a tick opens, for the decisions taken then."""

from __future__ import annotations

from functools import cached_property

from engine.loop.book.strata import Strata
from engine.loop.book.vintages import Vintages
from engine.loop.management.recent import Recent


class TickContext:
    """A tick's opening. Its sample is drawn only if a decision needs it, and then once."""

    def __init__(self, vintages: Vintages, strata: Strata, young_loans: bool) -> None:
        self.vintages, self.strata, self.day = vintages, strata, vintages.day
        self.learnable_before = vintages.day if young_loans else vintages.mature_before

    @cached_property
    def recent(self) -> Recent:
        return Recent(self.vintages, self.strata, self.learnable_before)
