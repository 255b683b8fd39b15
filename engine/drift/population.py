"""Watching the distribution of one feature, or of the score."""

from __future__ import annotations

import math
from collections.abc import Sequence
from operator import mul
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.drift.alarms import Finding
from engine.drift.homogeneity import same_shares_p_value
from engine.drift.online import OnlineDetectors
from engine.journal import rounded
from engine.learners.base import Floats
from engine.ledger.stamps import MONTH
from engine.scorecard.binning import quantile_cuts
from engine.scorecard.bins import Bins, Groups, Intervals, bins_from_dict, level_codes, numbers_of, sorted_levels
from engine.scorecard.woe import sums
from engine.validation.metrics import psi

#: The weight in each bin, then the sum of squared weights. It is short and much used, so plain floats beat an array.
Histogram = list[float]

REFERENCE_MONTHS, RECENT_MONTHS = 12, 3
LEAST_PSI, LEAST_MOVE = 0.1, 0.2
_LEAST_LOANS, _LEAST_LEVEL_SHARE = 20, 0.02
# The detectors see a summary as if of at most this many loans, lest a large book make every ripple a change.
_MOST_LOANS_SEEN = 400


def frozen_bins(column: pl.Series) -> Bins:
    """Deciles; or the common levels, commonest first, with all the others counted as unseen."""
    if column.dtype.is_numeric():
        values = numbers_of(column)
        if cuts := quantile_cuts(values, np.ones(len(values)), 10):
            return Intervals(cuts)
        # A feature that has hardly varied gets bins for its usual value, and for those below and above it.
        usual = (float(np.nanmedian(values)),) if np.isfinite(values).any() else ()
        return Intervals(usual, usual)
    codes = level_codes(column)
    counts = np.bincount(codes, minlength=1)
    common, names = sorted_levels(column, np.where(counts.take(codes) >= _LEAST_LEVEL_SHARE * len(codes), codes, 0))
    return Groups(tuple((names[at],) for at in np.argsort(-counts.take(common), kind="stable")))


def label_of(bins: Bins, at: int) -> str:
    return "other" if isinstance(bins, Groups) and at == bins.unseen else bins.labels[at]


def histogram(bins: Bins, values: NDArray[Any], weight: Floats) -> Histogram:
    """`values` are as `arrays_of` gives them."""
    return [*sums(bins.assign_array(values), weight, len(bins)).tolist(), float(weight.dot(weight))]


def _loans(counts: Histogram) -> float:
    """How many independent loans a histogram is worth."""
    return sum(counts[:-1]) ** 2 / counts[-1] if counts[-1] else 0.0


def _together(*histograms: Histogram) -> Histogram:
    return list(map(sum, zip(*histograms, strict=True)))


class Population:
    """Recent loans against a reference, on bins frozen from it. A reference grows until it spans a year."""

    def __init__(self, signal: str, bins: Bins, reference: Histogram, since: int, online: OnlineDetectors) -> None:
        self.signal, self.bins, self.since, self._online = signal, bins, since, online
        self._recent: list[tuple[int, Histogram]] = []
        self._refer_to(reference)

    def _refer_to(self, reference: Histogram) -> None:
        self._reference, self._reference_loans = reference, _loans(reference)
        total = sum(reference[:-1]) or 1.0
        self._shares = [weight / total for weight in reference[:-1]]
        mean = sum(at * share for at, share in enumerate(self._shares))
        spread = max(math.sqrt(sum(share * (at - mean) ** 2 for at, share in enumerate(self._shares))), 0.1)
        #: Each bin's distance from the reference's mean bin, in standard deviations.
        self._place = [(at - mean) / spread for at in range(len(self._shares))]

    def update(self, values: NDArray[Any], weight: Floats, now: int, level: float, use_psi: bool) -> Finding | None:
        """Take in a tick's loans. `level` is the chance of a false alarm that this signal is allowed in this tick."""
        while self._recent and self._recent[0][0] <= now - RECENT_MONTHS * MONTH:
            closed, counts = self._recent.pop(0)
            if closed <= self.since + REFERENCE_MONTHS * MONTH or self._reference_loans < 10 * _LEAST_LOANS:
                self._refer_to(_together(self._reference, counts))
        latest = histogram(self.bins, values, weight)
        recent = _together(latest, *[counts for _, counts in self._recent])
        self._recent.append((now, latest))
        if not latest[-1] or min(self._reference_loans, _loans(recent)) < _LEAST_LOANS:
            return None
        proposer = self._online.update(self._move(latest) * math.sqrt(min(_loans(latest), _MOST_LOANS_SEEN)))
        for counts in (latest, recent) if use_psi else ():
            if psi(self._shares, counts[:-1]) >= LEAST_PSI and (p_value := self._p_value(counts)) <= level / 3:
                return self._finding("psi", counts, p_value)
        if proposer and abs(move := self._move(recent)) >= LEAST_MOVE:
            p_value = math.erfc(abs(move) / math.sqrt(2 / _loans(recent) + 2 / self._reference_loans))
            # The normal curve flatters a move in a rare level, so the whole histogram must agree.
            if p_value <= level / 3 and self._p_value(recent) <= 10 * level:
                return self._finding(proposer, recent, p_value)
        return None

    def _move(self, counts: Histogram) -> float:
        return sum(map(mul, counts, self._place)) / sum(counts[:-1])

    def _p_value(self, counts: Histogram) -> float:
        return same_shares_p_value(np.array(self._shares), self._reference_loans, np.array(counts[:-1]), _loans(counts))

    def _finding(self, detector: str, counts: Histogram, p_value: float) -> Finding:
        before, now = (np.array(each[:-1]) / sum(each[:-1]) for each in (self._reference, counts))
        at, index = int(np.abs(now - before).round(9).argmax()), psi(before, now)
        label = label_of(self.bins, at)
        reason = (
            f"{self.signal} has shifted (PSI {index:.2f}): {label} went from {before[at]:.0%} to {now[at]:.0%} of loans"
        )
        return Finding(detector, self.signal, reason, {"psi": rounded(index), "p_value": rounded(p_value)})

    def state(self) -> dict[str, Any]:
        own = {
            "reference": self._reference,
            "since": self.since,
            "recent": self._recent,
            "history": self._online.history,
        }
        return {"signal": self.signal, "bins": self.bins.to_dict(), **own}

    @classmethod
    def restored(cls, state: dict[str, Any], detectors: Sequence[str], seed: int) -> Population:
        online = OnlineDetectors(detectors, seed, state["history"])
        watch = cls(state["signal"], bins_from_dict(state["bins"]), state["reference"], state["since"], online)
        watch._recent = [(closed, counts) for closed, counts in state["recent"]]
        return watch
