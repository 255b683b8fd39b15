"""The profile of the loans that a model learnt from."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from engine.core.dates import MONTH, ordinal
from engine.loop.book.vintages import Vintages
from engine.stats.profiles import PROFILED_LOANS, Profile, profile_of

_MONTHS_WITHOUT_WINDOW, _MONTHS_SAMPLED = 24, 8


def training_profile(vintages: Vintages, features: Sequence[str], card: Mapping[str, Any]) -> Profile:
    """From the card's window, or with none from the latest months. What the card has profiled already is kept."""
    known = card.get("profile", {})
    if absent := [name for name in features if name not in known]:
        known = known | profile_of(vintages.ledger.features[_sampled_rows(vintages, card.get("window"))], absent)
    return {name: known[name] for name in features if name in known}


def _sampled_rows(vintages: Vintages, window: Mapping[str, Any] | None) -> Any:
    """Chosen by sampling hash, so that the order of arrival changes nothing."""
    ledger = vintages.ledger
    months = sorted(month for month in ledger.months if month * MONTH < vintages.now)
    if window:
        first, last = (ordinal(date.fromisoformat(window[edge])) // MONTH for edge in ("first", "last"))
        months = [month for month in months if first <= month <= last]
    else:
        months = months[-_MONTHS_WITHOUT_WINDOW:]
    months = months[:: -(len(months) // _MONTHS_SAMPLED + 1)]
    loans = sum(ledger.months[month].loans for month in months)
    highest = np.uint64(min(2**64 - 1, 2**64 * PROFILED_LOANS * 9 // (10 * loans or 1)))
    rows = [np.zeros(0, dtype=np.intp)]
    for month in months:
        span = ledger.rows_between(month * MONTH, (month + 1) * MONTH)
        drawn = np.flatnonzero(ledger["sampling_hash"][span] <= highest) + span.start
        rows.append(drawn[ledger["originated"].take(drawn) // MONTH == month])
    return ledger.canonical(np.concatenate(rows))
