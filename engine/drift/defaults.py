"""Defaults seen against defaults expected by now, from the scores that loans were given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.drift.homogeneity import same_shares_p_value
from engine.drift.population import frozen_bins
from engine.journal import rounded
from engine.ledger.sampling import draw
from engine.ledger.stamps import MONTH, month_start
from engine.ledger.vintages import Vintages
from engine.scorecard.bins import Bins, arrays_of
from engine.scorecard.woe import sums
from policies import Window

# A default rate must be off by this factor, up or down, to be worth an alarm.
LEAST_RATIO = 1.25
_MOST_NAMED = 3


@dataclass(frozen=True)
class Tally:
    """The loans originated between the stamps `first` and `end`, and their defaults from the stamp `since` on."""

    first: int
    end: int
    since: int
    seen: float
    expected: float
    #: The weight of a typical default, and the share of these loans' defaults that the period should hold.
    unit: float
    share: float

    @property
    def ratio(self) -> float:
        return self.seen / self.expected

    def p_value(self, basis: float, mature_defaults: int) -> float:
        """Two-sided, allowing that the expectation was itself learnt from defaults: `basis` of them for the level,
        and a share of the mature ones for the timing. Two Poisson counts, given their sum, are a binomial.
        """
        from scipy.special import betainc

        basis = 1 / (1 / basis + (1 - self.share) / max(mature_defaults * self.share, 0.5))
        seen, expected = self.seen / self.unit, self.expected / self.unit
        chance = expected / (expected + basis)
        tail = betainc(seen, basis + 1, chance) if seen > expected else 1 - betainc(seen + 1, basis, chance)
        return min(1.0, 2 * float(tail))

    @property
    def suspect(self) -> bool:
        """Off by enough to matter, and by more than two standard deviations: worth working out a p-value."""
        material = not 1 / LEAST_RATIO < self.ratio < LEAST_RATIO
        return material and (self.seen - self.expected) ** 2 > 4 * self.expected * self.unit

    def words(self) -> str:
        first, last = month_start(self.first // MONTH), month_start((self.end - 1) // MONTH)
        since = f" since {month_start(self.since // MONTH):%Y-%m}" if self.since > self.first else ""
        return (
            f"loans of {first:%Y-%m} to {last:%Y-%m} have defaulted at {self.ratio:.2f} times the expected rate{since}"
        )

    def evidence(self, p_value: float) -> dict[str, Any]:
        figures = {"seen": self.seen, "expected": self.expected, "ratio": self.ratio, "p_value": p_value}
        return {name: rounded(value) for name, value in figures.items()}


class Expectations:
    """Stored PDs summed by day of origination, from the stamp `first` on, and the defaults among those loans."""

    def __init__(self, vintages: Vintages, by_day: np.ndarray, first: int) -> None:
        ledger = vintages.ledger
        self._vintages, self._by_day, self._first = vintages, by_day, first
        bads = vintages.bads[vintages.bads_originated >= first]
        self.bads = bads[~np.isnan(ledger["pd"].take(bads))]
        self._originated, self._defaulted, self._weight = (
            ledger[name].take(self.bads) for name in ("originated", "defaulted", "weight")
        )

    def tallies(self, first: int, end: int, since: int) -> list[Tally]:
        """One for the loans from `first`, and one from the start of each later month, where defaults were expected."""
        first, vintages = max(first, self._first), self._vintages
        days = np.arange(first, min(end, self._first + self._by_day.shape[1]), dtype=np.int32)
        if not len(days):
            return []
        watched = vintages.exposure(days) - vintages.exposure(days, since)
        weighted, squared = self._by_day[:, first - self._first :][:, : len(days)]
        own = (self._originated >= first) & (self._originated < end) & (self._defaulted >= since)
        month, bad_month = days // MONTH - first // MONTH, self._originated[own] // MONTH - first // MONTH
        by_month = [
            *(sums(month, each, month[-1] + 1) for each in (weighted, weighted * watched, squared * watched)),
            *(sums(bad_month, each, month[-1] + 1) for each in (None, self._weight[own], self._weight[own] ** 2)),
        ]
        from_each_month = np.cumsum(np.array(by_month)[:, ::-1], axis=1).T[::-1].tolist()
        tallies = []
        for at, (whole, expected, spread, count, seen, squares) in enumerate(from_each_month):
            if expected > 1e-9:
                # Where defaults were sampled at another rate than goods, their own weights are the ones that matter.
                unit = squares / seen if count >= 5 else max(spread / expected, squares / (seen or 1.0))
                start = max(first, (first // MONTH + at) * MONTH)
                tallies.append(Tally(start, end, since, seen, expected, unit, min(1.0, expected / whole)))
        return tallies

    def tally(self, first: int, end: int, since: int) -> Tally | None:
        return next(iter(self.tallies(first, end, since)), None)


def features_behind(vintages: Vintages, tally: Tally, known: Mapping[str, Bins]) -> list[dict[str, Any]]:
    """The features across whose values the surprise is least even, each with its most surprising segment."""
    window = Window(month_start(tally.first // MONTH), month_start(-(-tally.end // MONTH)))
    drawn = draw(vintages, window, since=tally.since, goods=4_000)
    sample, pd = drawn.sample, np.nan_to_num(vintages.ledger["pd"].take(drawn.rows))
    seen, expected = sample.weight * sample.bad * (pd > 0), sample.weight * sample.exposure * pd
    if not seen.any():
        return []
    named: list[dict[str, Any]] = []
    for name, values in sorted(arrays_of(sample.features).items()):
        bins = known[name] if name in known else frozen_bins(sample.features[name])
        codes = bins.assign_array(values)
        own, due = sums(codes, seen, len(bins)), sums(codes, expected, len(bins))
        p_value = same_shares_p_value(own, seen.sum() / tally.unit, due, float(len(sample)))
        at = int(
            (np.sign(tally.ratio - 1) * (own - due * own.sum() / due.sum()) / np.sqrt(due + tally.unit))
            .round(9)
            .argmax()
        )
        label = "other" if bins.labels[at] == "unseen" else bins.labels[at]
        ratio = own[at] / due[at] if due[at] else np.nan
        named.append(
            {
                "feature": name,
                "segment": label,
                "ratio": rounded(ratio),
                "p_value": rounded(min(1.0, p_value * sample.features.width)),
            }
        )
    return sorted(named, key=lambda each: (each["p_value"], -abs(np.nan_to_num(each["ratio"]) - 1)))[:_MOST_NAMED]


def in_words(named: list[dict[str, Any]]) -> str:
    clear = [
        f"{each['feature']} {each['segment']} ({each['ratio']:.1f} times)" for each in named if each["p_value"] < 0.05
    ]
    return "; most of all with " + ", ".join(clear) if clear else "; no one feature stands out"
