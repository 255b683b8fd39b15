"""Whether matured loans have defaulted in the score bands in which they were expected to."""

import numpy as np

from engine.core.dates import MONTH
from engine.core.protocols import Floats
from engine.loop.book.index import Rows
from engine.loop.book.ledger import Ledger
from engine.loop.detectors.alarms import Finding
from engine.loop.detectors.defaults import Tally
from engine.loop.journal import rounded
from engine.stats.bins import Codes
from engine.stats.homogeneity import same_shares_p_value
from engine.stats.metrics import psi
from engine.stats.woe import sums

_LEAST_PSI = 0.25
_BANDS, _FINE_BANDS = 5, 401


def _fine_band(pd: Floats) -> Codes:
    """Bands of equal width in log-PD are found without a sort."""
    return np.minimum(np.log(np.fmax(pd, 1e-9)) * -20, _FINE_BANDS - 1).astype(np.intp)


def _expected_between(ledger: Ledger, first: int, end: int) -> Floats:
    rows = ledger.rows_between(first, end)
    pd, originated = np.fmax(ledger["pd"][rows], 0), ledger["originated"][rows]
    return sums(_fine_band(pd), pd * ledger["weight"][rows] * ((originated >= first) & (originated < end)), _FINE_BANDS)


class Ranking:
    def __init__(self) -> None:
        #: The expected defaults in each fine band, by the ordinals of a part of a month and the loans that it then had.
        self._known: dict[tuple[int, int, int], Floats] = {}

    def finding(
        self,
        ledger: Ledger,
        tally: Tally,
        bads: Rows,
        basis: float,
        level: float,
        unseen: tuple[Floats, Floats] | None = None,
    ) -> Finding | None:
        """The PSI between the bands of the expected defaults of the tally's loans and those of its `bads`.

        `unseen` is what `Expectations.unseen` gives.
        """
        if len(bads) < 4 * _BANDS:
            return None
        fine = self._expected(ledger, tally.first, tally.end)
        if unseen:
            fine = np.maximum(fine - sums(_fine_band(unseen[0]), unseen[1], _FINE_BANDS), 0)
        band = np.minimum((fine.cumsum() - fine / 2) / fine.sum() * _BANDS, _BANDS - 1).astype(np.intp)
        expected = sums(band, fine, _BANDS)
        seen = sums(band.take(_fine_band(ledger["pd"].take(bads))), ledger["weight"].take(bads), _BANDS)
        if (index := psi(expected, seen)) < _LEAST_PSI:
            return None
        if (p_value := same_shares_p_value(expected, basis / 2, seen, seen.sum() / tally.unit)) > level:
            return None
        reason = f"matured loans have defaulted in other score bands than expected (PSI {index:.2f})"
        return Finding("psi", "errors", reason, {"psi": rounded(index), "p_value": rounded(p_value)})

    def _expected(self, ledger: Ledger, first: int, end: int) -> Floats:
        """A loan's PD never changes, so a month is counted again only if a late loan has joined it."""
        parts = [
            (max(first, month * MONTH), min(end, (month + 1) * MONTH), ledger.months[month].loans)
            for month in range(first // MONTH, (end - 1) // MONTH + 1)
            if month in ledger.months
        ]
        known = self._known
        self._known = {part: known[part] if part in known else _expected_between(ledger, *part[:2]) for part in parts}
        return sum(self._known.values(), np.zeros(_FINE_BANDS))
