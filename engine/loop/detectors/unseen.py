"""The defaults that censored and late loans were not seen for, and that no alarm should expect."""

import numpy as np

from engine.core.dates import NEVER
from engine.core.protocols import Floats
from engine.loop.book.vintages import Vintages


class Unseen:
    """The scored loans from the ordinal `first` on that were censored or came late, in canonical order."""

    def __init__(self, vintages: Vintages, first: int) -> None:
        ledger, span = vintages.ledger, vintages.ledger.rows_between(first, vintages.now)
        originated = ledger["originated"][span]
        odd = (ledger["censored"][span] != NEVER) | (ledger["entered"][span] > originated)
        rows = np.flatnonzero(odd & (originated >= first) & ~np.isnan(ledger["pd"][span])) + span.start
        own = ledger.outcomes(rows)
        # Indeterminate loans are taken out of the expectations already.
        rows = ledger.canonical(rows[own.partial | (own.left_out & (own.age("set_aside") > ledger.span))])
        outcomes, self._vintages = ledger.outcomes(rows), vintages
        self.originated, self.pd, self.weight = outcomes.originated, ledger["pd"][rows], ledger["weight"][rows]
        self._shown = vintages.observed(self.originated)
        self._due = vintages.incidence.due(outcomes, self.pd, ledger.rule.seen(self.originated, vintages.now))

    def defaults(self, since: int) -> Floats:
        """For each, the weighted defaults of a whole loan from the ordinal `since` on, less those due of it."""
        whole = self._shown - self._vintages.observed(self.originated, since)
        return self.weight * self.pd * (whole - self._due(self._vintages.ledger.rule.seen(self.originated, since)))
