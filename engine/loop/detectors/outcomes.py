"""Watching outcomes: early, while vintages are young, and again when they mature."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from engine.core.dates import MONTH
from engine.core.detector import Detector
from engine.loop.book.ledger import Ledger
from engine.loop.book.vintages import Vintages
from engine.loop.detectors.alarms import Finding
from engine.loop.detectors.attribution import features_behind, in_words
from engine.loop.detectors.defaults import Expectations, Tally
from engine.loop.detectors.online import OnlineDetectors
from engine.loop.detectors.ranking import Ranking
from engine.loop.journal import rounded
from engine.stats.bins import Bins
from engine.stats.woe import sums

_CALENDAR_MONTHS, _MATURE_MONTHS = (1, 4, 12), 6
_QUIET_MONTHS = 6
_MOST_DEFAULTS_SEEN = 100
# The share of the early test's false alarms that is spent on a rise among the newest vintages.
_FOCUS = 0.75
_LONG_AGO = -(10**6)


class OutcomeWatch:
    """The signal "defaults" is the early alarm; "errors" is that of matured loans. Evidence raises one alarm only.

    The early test is `focused` on the newest vintages if the policy can learn from them.
    """

    def __init__(
        self, detectors: Sequence[str | Detector], seed: int, focused: bool, state: dict[str, Any] | None = None
    ) -> None:
        state = state or {
            "first": None,
            "by_day": [[], []],
            "bases": [],
            "early": _LONG_AGO,
            "mature": _LONG_AGO,
            "history": [],
        }
        self._detectors, self._seed, self._focused = detectors, seed, focused
        #: From the ordinal `_first` on, by day of origination: the sums of weight * PD and of weight^2 * PD.
        self._first, self._by_day = state["first"], np.array(state["by_day"], dtype=np.float64)
        #: For recent ticks, when each closed and how many defaults its model's level rested on.
        self._bases = state["bases"]
        self._last_early, self._last_mature = state["early"], state["mature"]
        self._online = OnlineDetectors(detectors, seed, state["history"])
        self._ranking = Ranking()

    def state(self) -> dict[str, Any]:
        own = {"early": self._last_early, "mature": self._last_mature, "history": self._online.history}
        return {"first": self._first, "by_day": np.ascontiguousarray(self._by_day), "bases": self._bases, **own}

    def enter(self, ledger: Ledger, rows: slice, opened: int, now: int, basis: float) -> None:
        """Add the stored scores of the loans that arrived in the tick from `opened` to `now`."""
        self._first = opened if self._first is None else self._first
        self._by_day = np.hstack([self._by_day, np.zeros((2, now - self._first - self._by_day.shape[1]))])
        self._by_day += self._summed(ledger, rows)
        oldest = now - ledger.span - (max(_CALENDAR_MONTHS) + 1) * MONTH
        self._bases = [each for each in self._bases if each[0] > oldest] + [[now, basis]]
        if oldest > self._first:
            self._by_day, self._first = self._by_day[:, oldest - self._first :], oldest

    def _summed(self, ledger: Ledger, rows: Any) -> np.ndarray:
        day, weight = ledger["originated"][rows] - self._first, ledger["weight"][rows]
        weighted = weight * np.fmax(ledger["pd"][rows], 0)
        # Loans from before the first day go to a day of their own, which is then dropped.
        day = np.maximum(day + 1, 0, dtype=np.intp)
        return np.array([sums(day, each, self._by_day.shape[1] + 1)[1:] for each in (weighted, weighted * weight)])

    def findings(self, vintages: Vintages, opened: int, level: float, bins: Mapping[str, Bins]) -> list[Finding]:
        """`bins` are those in which to look for the features behind a surprise."""
        if self._first is None:
            return []
        ledger = vintages.ledger
        undecided = ledger.undecided()
        by_day = self._by_day - self._summed(ledger, undecided) if len(undecided) else self._by_day
        expectations = Expectations(vintages, by_day, self._first)
        early = self._early(vintages, expectations, 0.85 * level, bins) if "early" in self._detectors else None
        mature = self._mature(vintages, expectations, opened, 0.15 * level, bins)
        return [finding for finding in (early, mature) if finding]

    def _basis(self, tally: Tally) -> float:
        """The harmonic mean over the models that scored these loans: their errors are mostly the same error."""
        bases = [basis for closed, basis in self._bases if tally.first < closed <= tally.end + MONTH]
        return len(bases) / sum(1 / basis for basis in bases) if bases else self._bases[-1][1]

    def _early(
        self, vintages: Vintages, expectations: Expectations, level: float, bins: Mapping[str, Bins]
    ) -> Finding | None:
        """Look from each open vintage on, for a change in lending, and at the latest months, for one in the economy."""
        now, span = vintages.now, vintages.ledger.span
        if now < self._last_early + _QUIET_MONTHS * MONTH:
            return None
        this_month = (now - 1) // MONTH * MONTH + MONTH
        tallies = expectations.tallies(this_month - span, now, self._last_early)
        newest = _first_to_show_a_doubling(tallies, level * _FOCUS) if self._focused else None
        for since in {max(this_month - months * MONTH, self._last_early) for months in _CALENDAR_MONTHS}:
            tallies += filter(None, [expectations.tally((since - span) // MONTH * MONTH, now, since)])

        def p_value_of(tally: Tally) -> float:
            spread = expectations.spread(tally) if self._focused else None
            return tally.p_value(self._basis(tally), len(vintages.mature_bads), spread)

        def allowed(tally: Tally) -> float:
            # A test for a rise alone may take both tails of its share.
            rise = 2 * _FOCUS * level if tally is newest and tally.ratio > 1 else 0
            return rise + level * (1 - _FOCUS if newest else 1) / len(tallies)

        tested = [(p_value_of(each), each) for each in tallies if each.suspect]
        if not (found := [(p_value, each) for p_value, each in tested if p_value <= allowed(each)]):
            return None
        p_value, tally = min(found, key=lambda each: rounded(each[0]))
        self._last_early = now
        return _explained("early", "defaults", vintages, tally, p_value, bins)

    def _mature(
        self, vintages: Vintages, expectations: Expectations, opened: int, level: float, bins: Mapping[str, Bins]
    ) -> Finding | None:
        span = vintages.ledger.span
        end = vintages.now - span
        latest = expectations.tally(opened - span, end, _LONG_AGO)
        if latest is None:
            return None
        proposer = self._online.update(
            (latest.ratio - 1) * math.sqrt(min(latest.expected / latest.unit, _MOST_DEFAULTS_SEEN))
        )
        tally = expectations.tally(max(end - _MATURE_MONTHS * MONTH, self._last_mature), end, _LONG_AGO) or latest
        finding = None
        if proposer and tally.suspect and (p_value := tally.p_value(self._basis(tally), 1)) <= level / 2:
            finding = _explained(proposer, "errors", vintages, tally, p_value, bins)
        elif "psi" in self._detectors:
            finding = self._ranking.finding(
                vintages.ledger,
                tally,
                expectations.bads(tally),
                self._basis(tally),
                level / 2,
                expectations.unseen(tally),
            )
        if finding:
            self._last_mature, self._online = end, OnlineDetectors(self._detectors, self._seed)
        return finding


def _first_to_show_a_doubling(tallies: Sequence[Tally], level: float) -> Tally | None:
    """Of tallies that begin ever later, the last in which a doubled rate has a fair chance of being significant.

    The choice rests on expectations alone, and so takes nothing from the test's level.
    """
    from scipy.special import ndtri

    # Twice the expected count n lies sqrt(0.77 n) standard deviations out; two thirds of that square will do.
    least = ndtri(level) ** 2 / 0.77 * 2 / 3
    return next((each for each in reversed(tallies) if each.expected / each.unit >= least), None)


def _explained(
    detector: str, signal: str, vintages: Vintages, tally: Tally, p_value: float, bins: Mapping[str, Bins]
) -> Finding:
    named = features_behind(vintages, tally, bins)
    return Finding(detector, signal, tally.words() + in_words(named), tally.evidence(p_value) | {"features": named})
