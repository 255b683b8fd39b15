"""Watching the distributions of the features, and of the score."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.core.dates import MONTH
from engine.core.detector import Detector
from engine.core.protocols import Floats
from engine.loop.detectors.alarms import Finding
from engine.loop.detectors.online import OnlineDetectors
from engine.loop.journal import rounded
from engine.models.scorecard.binning import quantile_cuts
from engine.stats.bins import Bins, Groups, Intervals, bins_from_dict, holds_levels, sorted_levels
from engine.stats.homogeneity import same_shares_p_value
from engine.stats.metrics import psi, psi_of_shares
from engine.stats.woe import sums

#: A feature's name, or None for the score, since a feature may be called "score" too.
Key = str | None
SCORE = "score"

REFERENCE_MONTHS, RECENT_MONTHS = 12, 3
LEAST_PSI, LEAST_MOVE = 0.1, 0.2
_LEAST_LOANS, _LEAST_LEVEL_SHARE = 20, 0.02
# The detectors see a summary as if of at most this many loans, lest a large book make every ripple a change.
_MOST_LOANS_SEEN = 400
# A histogram is a row: the weight in each bin, zeros to spare, and last the sum of squared weights.
_WIDTH = round(1 / _LEAST_LEVEL_SHARE) + 3
_PLACES = np.arange(_WIDTH - 1.0)


def frozen_bins(values: NDArray[Any]) -> Bins:
    """Deciles; or the common levels, commonest first, with all the others counted as unseen."""
    if not holds_levels(values):
        if cuts := quantile_cuts(values, np.ones(len(values)), 10):
            return Intervals(cuts)
        # A feature that has hardly varied gets bins for its usual value, and for those below and above it.
        usual = (float(np.nanmedian(values.astype(np.float64))),) if np.isfinite(values).any() else ()
        return Intervals(usual, usual)
    counts = np.bincount(values, minlength=1)
    common, names = sorted_levels(np.flatnonzero((counts > 0) & (counts >= _LEAST_LEVEL_SHARE * len(values))))
    return Groups(tuple((names[at],) for at in np.argsort(-counts.take(common), kind="stable")))


def label_of(bins: Bins, at: int) -> str:
    return "other" if isinstance(bins, Groups) and at == bins.unseen else bins.labels[at]


def _shares_and_loans(histograms: Floats) -> tuple[Floats, Floats]:
    """The share of each bin, and how many independent loans each histogram is worth: zeros for an empty one."""
    total, squares = histograms[..., :-1].sum(axis=-1), histograms[..., -1]
    return histograms[..., :-1] / np.where(total, total, 1.0)[..., None], total**2 / np.where(squares, squares, 1.0)


@dataclass(frozen=True)
class Signal:
    """Its reference holds loans from the ordinal `since` on."""

    name: str
    bins: Bins
    since: int
    online: OnlineDetectors
    row: int


class Population:
    """Each signal's recent loans against a reference, on bins frozen from it. A reference grows until it spans a year.

    The signals are the rows of one matrix, so that a tick costs little more for many of them than for one.
    """

    def __init__(self, detectors: Sequence[str | Detector], seed: int) -> None:
        self._detectors, self._seed = detectors, seed
        self.signals: dict[Key, Signal] = {}
        self._reference = np.zeros((0, _WIDTH))
        #: The histograms of recent ticks, by the ordinal at which each closed.
        self._recent: dict[int, Floats] = {}

    def watch(self, key: Key, values: NDArray[Any], weight: Floats, since: int) -> None:
        """Begin a signal, or begin it anew, with these loans as its reference."""
        signal = self._begin(key, frozen_bins(values), since)
        self._reference[signal.row] = sums(signal.bins.assign_array(values), weight, _WIDTH)
        self._reference[signal.row, -1] = weight @ weight

    def _begin(self, key: Key, bins: Bins, since: int, history: Sequence[float] = ()) -> Signal:
        row = self.signals[key].row if key in self.signals else len(self.signals)
        if row == len(self._reference):
            spare = np.zeros(_WIDTH)
            self._reference = np.vstack([self._reference, spare])
            self._recent = {closed: np.vstack([counts, spare]) for closed, counts in self._recent.items()}
        for counts in self._recent.values():
            counts[row] = 0
        online = OnlineDetectors(self._detectors, self._seed, history)
        self.signals[key] = Signal(SCORE if key is None else key, bins, since, online, row)
        return self.signals[key]

    def update(self, values: Mapping[Key, NDArray[Any]], weight: Floats, now: int, level: float) -> dict[Key, Finding]:
        """Take in a tick's loans, as `arrays_of` gives them. `level` is each signal's chance of a false alarm."""
        self._let_age(now)
        latest = np.zeros_like(self._reference)
        for key, own in values.items():
            signal = self.signals[key]
            latest[signal.row] = sums(signal.bins.assign_array(own), weight, _WIDTH)
        latest[:, -1] = squares = weight @ weight
        recent = sum(self._recent.values(), latest)
        self._recent[now] = latest
        if not squares:
            return {}
        shares, loans = _shares_and_loans(np.array([self._reference, latest, recent]))
        distance = _PLACES - (shares[0] @ _PLACES)[:, None]
        spread = np.maximum(np.sqrt((shares[0] * distance**2).sum(axis=1)), 0.1)
        moves = (shares[1:] * distance).sum(axis=2) / spread
        figures = np.vstack([loans, moves, psi_of_shares(shares[0], shares[1:])]).T.tolist()
        signals = ((key, self.signals[key]) for key in values)
        found = {key: self._judge(signal, shares, figures[signal.row], level) for key, signal in signals}
        return {key: finding for key, finding in found.items() if finding}

    def _let_age(self, now: int) -> None:
        for closed in [each for each in self._recent if each <= now - RECENT_MONTHS * MONTH]:
            young = np.array([closed <= each.since + REFERENCE_MONTHS * MONTH for each in self.signals.values()])
            growing = young | (_shares_and_loans(self._reference)[1] < 10 * _LEAST_LOANS)
            self._reference += self._recent.pop(closed) * growing[:, None]

    def _judge(self, signal: Signal, shares: Floats, figures: list[float], level: float) -> Finding | None:
        """A move is that of the mean bin, in the reference's standard deviations."""
        reference_loans, latest_loans, recent_loans, latest_move, recent_move, latest_psi, recent_psi = figures
        if min(reference_loans, recent_loans) < _LEAST_LOANS:
            return None
        proposer = signal.online.update(latest_move * math.sqrt(min(latest_loans, _MOST_LOANS_SEEN)))
        moved = proposer and abs(recent_move) >= LEAST_MOVE
        if not moved and max(latest_psi, recent_psi) < LEAST_PSI:
            return None
        reference, latest, recent = shares[:, signal.row, : len(signal.bins)]

        def chance_of(own: Floats, loans: float) -> float:
            return same_shares_p_value(reference, reference_loans, own, loans)

        if "psi" in self._detectors:
            for own, loans, index in (latest, latest_loans, latest_psi), (recent, recent_loans, recent_psi):
                if index >= LEAST_PSI and (p_value := chance_of(own, loans)) <= level / 3:
                    return _finding("psi", signal, reference, own, p_value)
        if proposer and moved:
            p_value = math.erfc(abs(recent_move) / math.sqrt(2 / recent_loans + 2 / reference_loans))
            # The normal curve flatters a move in a rare level, so the whole histogram must agree.
            if p_value <= level / 3 and chance_of(recent, recent_loans) <= 10 * level:
                return _finding(proposer, signal, reference, recent, p_value)
        return None

    def state(self) -> dict[Key, dict[str, Any]]:
        def of(signal: Signal) -> dict[str, Any]:
            used = [*range(len(signal.bins)), -1]
            recent = [(closed, counts[signal.row, used].tolist()) for closed, counts in self._recent.items()]
            return {
                "signal": signal.name,
                "bins": signal.bins.to_dict(),
                "reference": self._reference[signal.row, used].tolist(),
                "since": signal.since,
                "recent": [(closed, counts) for closed, counts in recent if counts[-1]],
                "history": signal.online.history,
            }

        return {key: of(signal) for key, signal in self.signals.items()}

    def restore(self, state: Mapping[Key, dict[str, Any]]) -> None:
        recent = defaultdict[int, Floats](lambda: np.zeros((len(state), _WIDTH)))
        for key, own in state.items():
            signal = self._begin(key, bins_from_dict(own["bins"]), own["since"], own["history"])
            used = [*range(len(signal.bins)), -1]
            self._reference[signal.row, used] = own["reference"]
            for closed, counts in own["recent"]:
                recent[closed][signal.row, used] = counts
        self._recent = dict(sorted(recent.items()))


def _finding(detector: str, signal: Signal, before: Floats, now: Floats, p_value: float) -> Finding:
    at, index = int(np.abs(now - before).round(9).argmax()), psi(before, now)
    label = label_of(signal.bins, at)
    reason = (
        f"{signal.name} has shifted (PSI {index:.2f}): {label} went from {before[at]:.0%} to {now[at]:.0%} of loans"
    )
    return Finding(detector, signal.name, reason, {"psi": rounded(index), "p_value": rounded(p_value)})
