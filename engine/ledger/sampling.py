"""Drawing a window's loans from the ledger: every bad, and as many goods as are worth fitting."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from engine.learners.base import Floats, Sample, goods_to_draw
from engine.ledger.book import Ledger
from engine.ledger.stamps import MONTH, day_numbers, stamp
from engine.ledger.vintages import Vintages
from policies import Window

# An exposure of zero would make an early default impossible.
_LEAST_EXPOSURE = 1e-4


@dataclass(frozen=True)
class Drawn:
    """A sample in canonical order, and its rows in the ledger. `half` splits all loans in two, for good."""

    sample: Sample
    rows: NDArray[np.integer]
    half: NDArray[np.bool_]


def draw(
    vintages: Vintages,
    window: Window,
    *,
    since: int | None = None,
    goods: int | None = None,
) -> Drawn:
    """The window's loans. With the stamp `since`, only the defaults and the exposure from then on count."""
    ledger, first, end = vintages.ledger, stamp(window.start), min(stamp(window.end), vintages.now)
    originated = np.arange(first, end, dtype=np.int32)
    exposure = vintages.exposure(originated) - (0 if since is None else vintages.exposure(originated, since))
    fading = np.ones(len(originated))
    if window.half_life:
        fading = 0.5 ** ((end - 1 - originated) / (window.half_life * MONTH))

    bads = vintages.bads[(vintages.bads_originated >= first) & (vintages.bads_originated < end)]
    if since is not None:
        bads = bads[ledger["defaulted"].take(bads) >= since]
    chance = _chances(ledger, first, exposure * fading, goods or goods_to_draw(len(bads)))
    stretch = ledger.stretch(first, end)
    chosen = _lucky(ledger, stretch, first, chance)
    undecided = ledger.undecided()
    chosen[undecided[(undecided >= stretch.start) & (undecided < stretch.stop)] - stretch.start] = False
    chosen[bads - stretch.start] = True
    rows = np.flatnonzero(chosen) + stretch.start
    rows = ledger.canonical(rows[ledger["weight"].take(rows) > 0])

    own, defaulted = ledger["originated"].take(rows), ledger["defaulted"].take(rows)
    bad = (defaulted - own <= ledger.span) & (defaulted >= (own if since is None else since))
    count = 1 / np.where(bad, 1.0, chance.take(own - first))
    weight = ledger["weight"].take(rows) * fading.take(own - first) * count
    exposures = np.maximum(exposure.take(own - first), _LEAST_EXPOSURE)
    sample = Sample(ledger.features[rows], bad, weight, exposures, count, day_numbers(own))
    return Drawn(sample, rows, ledger["lot"].take(rows) & 1 == 1)


def sample_rows(ledger: Ledger, first: int, end: int, loans: int) -> NDArray[np.integer]:
    """The rising rows of about this many loans originated between two stamps, whatever became of them."""
    stretch = ledger.stretch(first, end)
    chosen = _lucky(ledger, stretch, first, _chances(ledger, first, np.ones(max(0, end - first)), loans))
    return np.flatnonzero(chosen) + stretch.start


def _chances(ledger: Ledger, first: int, importance: Floats, wanted: int) -> Floats:
    """For each stamp from `first`, the chance of drawing a loan: in proportion to what it can tell."""
    month = (first + np.arange(len(importance))) // MONTH - first // MONTH
    months = range(first // MONTH, first // MONTH + (int(month[-1]) + 1 if len(month) else 0))
    loans = np.array([ledger.months[each].loans if each in ledger.months else 0 for each in months]).take(month) / MONTH
    if loans @ (importance > 0) <= 1.25 * wanted:
        return (importance > 0).astype(np.float64)
    return np.minimum(1.0, importance * wanted / (loans @ importance))


def _lucky(ledger: Ledger, stretch: slice, first: int, chance: Floats) -> NDArray[np.bool_]:
    # The zeros at either end turn away the loans that lie in the stretch but outside the window.
    limits = np.concatenate([[0], np.ceil(chance * 2**31), [0]]).astype(np.uint64)
    chosen = np.empty(stretch.stop - stretch.start, dtype=np.bool_)
    for at in range(0, len(chosen), 1 << 16):
        part = slice(stretch.start + at, min(stretch.stop, stretch.start + at + (1 << 16)))
        limit = limits.take(ledger["originated"][part] - (first - 1), mode="clip")
        np.less(ledger["lot"][part] >> 33, limit, out=chosen[at : at + (1 << 16)])
    return chosen
