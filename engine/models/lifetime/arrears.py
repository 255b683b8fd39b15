"""What arrears today say of the months to come, from what followed each past row of a tape."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from engine.core.protocols import Floats
from engine.models.hazard.spells import Spells
from engine.models.lifetime.curves import ArrearsEffect
from engine.models.lifetime.hazards import Hazard

BANDS = ("not known", "up to date", "1 to 29 days", "30 to 59 days", "60 to 89 days", "90 days or more")
UNKNOWN, UP_TO_DATE = 0, 1
#: Arrears tell nothing of what comes later than this many months.
MONTHS = 24
# What a band borrows from the one before it, in loans; and how many events hold a factor to 1.
_PRIOR_LOANS, _PRIOR_EVENTS = 5.0, 1.0


def band_of(days_past_due: Floats) -> NDArray[np.intp]:
    return np.where(np.isnan(days_past_due), UNKNOWN, UP_TO_DATE + np.digitize(days_past_due, (1, 30, 60, 90)))


@dataclass(frozen=True)
class Sightings:
    """Rows of a tape: which loan, at what age, in which band, and for how many rows it stands."""

    loan: NDArray[np.integer]
    age: NDArray[np.integer]
    band: NDArray[np.integer]
    count: Floats


def fit_arrears(rows: Sightings, defaults: tuple[Spells, Hazard], repayments: tuple[Spells, Hazard]) -> ArrearsEffect:
    """A loan in arrears has the default hazard of one that is up to date, plus the excess that its band has shown.

    The excess is added, not multiplied: a good score helps little once two instalments are missed.
    """
    loans, events, expected = _what_followed(rows, *defaults)
    factor = (events[UP_TO_DATE] + _PRIOR_EVENTS) / (expected[UP_TO_DATE] + _PRIOR_EVENTS)
    default, repayment, added = np.ones((3, len(BANDS), MONTHS + 1))
    default[UP_TO_DATE:, :-1], added[:] = factor, 0.0
    for band in range(UP_TO_DATE + 1, len(BANDS)):
        excess = events[band] - factor * expected[band] + _PRIOR_LOANS * added[band - 1, :-1]
        added[band, :-1] = excess / (loans[band] + _PRIOR_LOANS)
    _, events, expected = _what_followed(rows, *repayments)
    repayment[UP_TO_DATE:, :-1] = ((events + _PRIOR_EVENTS) / (expected + _PRIOR_EVENTS))[UP_TO_DATE:]
    return ArrearsEffect(default, repayment, np.maximum(added, 0.0))


def _what_followed(rows: Sightings, spells: Spells, hazard: Hazard) -> Floats:
    """By band and months after the row: the loans at risk, their events, and the events expected without arrears."""
    ahead = spells.exit.take(rows.loan) - rows.age
    order = np.argsort(-ahead, kind="stable")
    loan, age, band, ahead = (each.take(order) for each in (rows.loan, rows.age, rows.band, ahead))
    weight = spells.weight.take(loan) * rows.count.take(order) / spells.weight.mean()
    risk, event = weight * hazard.risk.take(loan), weight * spells.event.take(loan)
    sums = np.zeros((3, len(BANDS), MONTHS))
    for month in range(1, MONTHS + 1):
        own = slice(np.count_nonzero(ahead >= month))
        expected = risk[own] * hazard.by_age.take(age[own] + month, mode="clip")
        for total, figure in zip(sums, (weight[own], event[own] * (ahead[own] == month), expected), strict=True):
            total[:, month - 1] = np.bincount(band[own], figure, len(BANDS))
    # The times in which these rows fell are the outlook's business, so only the bands' differences are kept.
    sums[2] *= (sums[1].sum(axis=0) + 1e-9) / (sums[2].sum(axis=0) + 1e-9)
    return sums
