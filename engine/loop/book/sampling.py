"""Drawing a window's loans from the ledger: every bad, and as many goods as are worth fitting."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from engine.core.dates import MONTH, day_numbers, ordinal
from engine.core.outcomes import Outcomes, has_partial
from engine.core.protocols import Floats, Sample, goods_to_draw
from engine.loop.book.ledger import Ledger
from engine.loop.book.vintages import Vintages
from policies import Window

# An observed share of zero would make an early default impossible.
_LEAST_OBSERVED = 1e-4
_LEAST_KEPT = 0.25


@dataclass(frozen=True)
class Drawn:
    """A sample in canonical order, and its rows in the ledger. `half` splits all loans in two, for good."""

    sample: Sample
    rows: NDArray[np.integer]
    half: NDArray[np.bool_]
    #: The weights before any allowance for time at risk, for use with `Vintages.at_risk`.
    plain_weight: Floats


def draw(
    vintages: Vintages,
    window: Window,
    *,
    since: int | None = None,
    goods: int | None = None,
) -> Drawn:
    """The window's loans. With the ordinal `since`, only the defaults and the time observed from then on count."""
    ledger, first, end = vintages.ledger, ordinal(window.start), min(ordinal(window.end), vintages.now)
    originated = np.arange(first, end, dtype=np.int32)
    observed = vintages.observed(originated) - (0 if since is None else vintages.observed(originated, since))
    fading = np.ones(len(originated))
    if window.half_life:
        fading = 0.5 ** ((end - 1 - originated) / (window.half_life * MONTH))

    bads = vintages.bads[(vintages.bads_originated >= first) & (vintages.bads_originated < end)]
    if since is not None:
        bads = bads[ledger["defaulted"].take(bads) >= since]
    chance = _chances(ledger, first, observed * fading, goods or goods_to_draw(len(bads)))
    span = ledger.rows_between(first, end)
    chosen = _sampled_rows(ledger, span, first, chance)
    undecided = ledger.undecided()
    chosen[undecided[(undecided >= span.start) & (undecided < span.stop)] - span.start] = False
    chosen[bads - span.start] = True
    rows = np.flatnonzero(chosen) + span.start
    rows = ledger.canonical(rows[ledger["weight"].take(rows) > 0])

    if has_partial(ledger):
        rows = rows[~ledger.outcomes(rows).left_out]
    outcomes = ledger.outcomes(rows)
    own, bad = outcomes.originated, outcomes.bad
    if since is not None:
        bad = bad & (ledger["defaulted"].take(rows) >= since)
    count = 1 / np.where(bad, 1.0, chance.take(own - first))
    weight = ledger["weight"].take(rows) * fading.take(own - first) * count
    shares = np.maximum(observed.take(own - first), _LEAST_OBSERVED)
    sample = Sample(ledger.features[rows], bad, weight, shares, count, day_numbers(own))
    if outcomes.partial.any():
        sample = _for_time_at_risk(sample, outcomes, vintages, since)
    return Drawn(sample, rows, ledger["sampling_hash"].take(rows) & 1 == 1, weight)


def _for_time_at_risk(sample: Sample, outcomes: Outcomes, vintages: Vintages, since: int | None) -> Sample:
    """A censored good has been observed for less, and a late one weighs what its odds of default had left."""
    incidence, good = vintages.incidence, ~sample.bad

    def seen_before(now: int) -> Floats:
        until = np.minimum(outcomes.horizon.seen(outcomes.originated, now), outcomes.horizon.span)
        entering, leaving = incidence.odds_seen(outcomes, until)
        return incidence.shown(until) * np.array([1 - leaving, entering - leaving])

    observed, worth = seen_before(vintages.now) - (0 if since is None else seen_before(since))
    own = good & outcomes.partial
    observed = np.where(own, np.maximum(observed, worth).clip(_LEAST_OBSERVED, 1), sample.observed)
    worth = np.where(own, worth, observed)
    weight = sample.weight * np.maximum(worth, _LEAST_OBSERVED) / observed
    # A loan sold while repayments ran ahead of defaults is worth less than nothing. The other goods make up for it.
    if good.any():
        weight[good] *= max((sample.weight * worth)[good].sum() / (weight * observed)[good].sum(), _LEAST_KEPT)
    # Some bads would have been sold too, had they lasted: as many as the censored goods imply.
    if sample.bad.any():
        rate = min(weight[sample.bad].sum() / (weight @ observed), 0.9)
        unseen = (weight * (sample.observed - observed) * rate * observed / (1 - rate * observed)) @ outcomes.censored
        observed[sample.bad] *= np.clip(1 - unseen / (weight * observed)[sample.bad].sum(), _LEAST_KEPT, 1)
    return replace(sample, weight=weight, observed=observed)


def sample_rows(ledger: Ledger, first: int, end: int, loans: int) -> NDArray[np.integer]:
    """The rising rows of about this many loans originated between two ordinals, whatever became of them."""
    span = ledger.rows_between(first, end)
    chosen = _sampled_rows(ledger, span, first, _chances(ledger, first, np.ones(max(0, end - first)), loans))
    return np.flatnonzero(chosen) + span.start


def _chances(ledger: Ledger, first: int, importance: Floats, wanted: int) -> Floats:
    """For each ordinal from `first`, the chance of drawing a loan: in proportion to what it can tell."""
    month = (first + np.arange(len(importance))) // MONTH - first // MONTH
    months = range(first // MONTH, first // MONTH + (int(month[-1]) + 1 if len(month) else 0))
    loans = np.array([ledger.months[each].loans if each in ledger.months else 0 for each in months]).take(month) / MONTH
    if loans @ (importance > 0) <= 1.25 * wanted:
        return (importance > 0).astype(np.float64)
    return np.minimum(1.0, importance * wanted / (loans @ importance))


def _sampled_rows(ledger: Ledger, span: slice, first: int, chance: Floats) -> NDArray[np.bool_]:
    # The zeros at either end turn away the loans that lie in the span but outside the window.
    limits = np.concatenate([[0], np.ceil(chance * 2**31), [0]]).astype(np.uint64)
    chosen = np.empty(span.stop - span.start, dtype=np.bool_)
    for at in range(0, len(chosen), 1 << 16):
        part = slice(span.start + at, min(span.stop, span.start + at + (1 << 16)))
        limit = limits.take(ledger["originated"][part] - (first - 1), mode="clip")
        np.less(ledger["sampling_hash"][part] >> 33, limit, out=chosen[at : at + (1 << 16)])
    return chosen
