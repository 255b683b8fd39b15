"""The profile of the loans that a model learnt from."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from engine.core.dates import MONTH, ordinal
from engine.loop.book.ledger import Ledger
from engine.loop.book.vintages import Vintages
from engine.stats.profiles import PROFILED_LOANS, Profile, profile_of

_MONTHS_WITHOUT_WINDOW, _MONTHS_SAMPLED = 24, 8
# For each ledger, the months and the number of loans that were last profiled, and their profile so far.
_latest: WeakKeyDictionary[Ledger, tuple[tuple[list[int], int], Profile]] = WeakKeyDictionary()


def training_profile(vintages: Vintages, features: Sequence[str], card: Mapping[str, Any]) -> Profile:
    """From the card's window, or with none from the last two calendar years. What the card has profiled is kept."""
    ledger, known = vintages.ledger, card.get("profile", {})
    if absent := [name for name in features if name not in known]:
        months = _months(vintages, card.get("window"))
        loans = sum(ledger.months[month].loans for month in months)
        if ledger not in _latest or _latest[ledger][0] != (months, loans):
            _latest[ledger] = (months, loans), {}
        profile = _latest[ledger][1]
        if absent := [name for name in absent if name not in profile]:
            profile |= profile_of(ledger.features[_sampled_rows(ledger, months, loans)], absent)
        known = profile | known
    return {name: known[name] for name in features if name in known}


def _months(vintages: Vintages, window: Mapping[str, Any] | None) -> list[int]:
    months = sorted(month for month in vintages.ledger.months if month * MONTH < vintages.now)
    if window:
        first, last = (ordinal(date.fromisoformat(window[edge])) // MONTH for edge in ("first", "last"))
        months = [month for month in months if first <= month <= last]
    else:
        # Whole years, so that a model made every month is profiled once in twelve.
        new_year = ordinal(vintages.day.replace(month=1, day=1))
        months = ([month for month in months if month * MONTH < new_year] or months)[-_MONTHS_WITHOUT_WINDOW:]
    return months[:: -(len(months) // _MONTHS_SAMPLED + 1)]


def _sampled_rows(ledger: Ledger, months: Sequence[int], loans: int) -> NDArray[np.integer]:
    """Chosen by sampling hash, so that the order of arrival changes nothing."""
    highest = np.uint64(min(2**64 - 1, 2**64 * PROFILED_LOANS * 9 // (10 * loans or 1)))
    rows = [np.zeros(0, dtype=np.intp)]
    for month in months:
        span = ledger.rows_between(month * MONTH, (month + 1) * MONTH)
        drawn = np.flatnonzero(ledger["sampling_hash"][span] <= highest) + span.start
        rows.append(drawn[ledger["originated"].take(drawn) // MONTH == month])
    return ledger.canonical(np.concatenate(rows))
