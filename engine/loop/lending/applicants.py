"""The latest applicants of closed ticks, on whom cut-offs are set and models are tried."""

from __future__ import annotations

import numpy as np

from engine.core.dates import MONTH
from engine.core.protocols import Floats
from engine.loop.book.ledger import Ledger
from engine.models.scoring.columns import scores_of
from engine.models.version import Version

_FEWEST_MONTHS, _MOST_MONTHS, _MOST_LOANS = 3, 12, 20_000


class Applicants:
    """Those of the last three months that had any, among the ledger's first `closed` rows.

    Up to twelve months are taken to reach `wanted` loans.
    """

    def __init__(self, ledger: Ledger, closed: int, wanted: int) -> None:
        found = [np.zeros(0, np.intp)]
        for month, totals in sorted(ledger.months.items(), reverse=True):
            span = slice(totals.first_row, min(totals.end_row, closed))
            own = np.flatnonzero((ledger["originated"][span] // MONTH == month) & (ledger["weight"][span] > 0))
            found += [own + totals.first_row] if len(own) else []
            if len(found) > (_FEWEST_MONTHS if sum(map(len, found)) >= wanted else _MOST_MONTHS):
                break
        rows = np.concatenate(found)
        # By the hash, so that neither the sample nor its sums follow the order of arrival.
        self.rows = rows[np.argsort(ledger["sampling_hash"].take(rows))[:_MOST_LOANS]]
        self.weight: Floats = ledger["weight"].take(self.rows)
        self._features = ledger.features[self.rows]
        self._pds: dict[str, Floats] = {}

    def pd(self, version: Version) -> Floats:
        if version.name not in self._pds:
            self._pds[version.name] = scores_of(version.model, self._features)[0]
        return self._pds[version.name]
