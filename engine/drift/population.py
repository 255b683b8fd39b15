"""Watching the distribution of one feature, or of the score."""

from __future__ import annotations

import math
from collections.abc import Sequence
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


def histogram(bins: Bins, values: NDArray[Any], weight: Floats) -> Floats:
    """The weight in each bin, followed by the sum of squared weights. `values` are as `arrays_of` gives them."""
    counts = sums(bins.assign_array(values), weight, len(bins) + 1)
    counts[-1] = weight @ weight
    return counts


def _loans(counts: Floats) -> float:
    """How many independent loans a histogram is worth."""
    *weights, squares = counts.tolist()
    return sum(weights) ** 2 / squares if squares else 0.0


class Population:
    """Recent loans against a reference, on bins frozen from it. A reference grows until it spans a year."""

    def __init__(self, signal: str, bins: Bins, reference: Floats, since: int, online: OnlineDetectors) -> None:
        self.signal, self.bins, self.since, self._online = signal, bins, since, online
        self._recent: list[tuple[int, Floats]] = []
        self._refer_to(reference)

    def _refer_to(self, reference: Floats) -> None:
        self._reference, self._reference_loans = reference, _loans(reference)
        self._shares = reference[:-1] / (reference[:-1].sum() or 1.0)
        place: Floats = np.arange(len(self._shares), dtype=np.float64)
        place = place - self._shares @ place
        #: Each bin's distance from the reference's mean bin, in standard deviations.
        self._place = place / max(math.sqrt(self._shares @ place**2), 0.1)

    def update(self, values: NDArray[Any], weight: Floats, now: int, level: float, use_psi: bool) -> Finding | None:
        """Take in a tick's loans. `level` is the chance of a false alarm that this signal is allowed in this tick."""
        while self._recent and self._recent[0][0] <= now - RECENT_MONTHS * MONTH:
            closed, counts = self._recent.pop(0)
            if closed <= self.since + REFERENCE_MONTHS * MONTH or self._reference_loans < 10 * _LEAST_LOANS:
                self._refer_to(self._reference + counts)
        latest = histogram(self.bins, values, weight)
        recent = sum((counts for _, counts in self._recent), latest)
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

    def _move(self, counts: Floats) -> float:
        return float(counts[:-1] @ self._place) / sum(counts[:-1].tolist())

    def _p_value(self, counts: Floats) -> float:
        return same_shares_p_value(self._shares, self._reference_loans, counts[:-1], _loans(counts))

    def _finding(self, detector: str, counts: Floats, p_value: float) -> Finding:
        before, now = (each[:-1] / each[:-1].sum() for each in (self._reference, counts))
        at, index = int(np.abs(now - before).round(9).argmax()), psi(before, now)
        label = self.bins.labels[at].replace("unseen", "other") if at == len(before) - 1 else self.bins.labels[at]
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
        watch = cls(
            state["signal"], bins_from_dict(state["bins"]), np.array(state["reference"]), state["since"], online
        )
        watch._recent = [(closed, np.array(counts)) for closed, counts in state["recent"]]
        return watch
