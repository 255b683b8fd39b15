"""Defaults seen against defaults expected by now, from the scores that loans were given."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.drift.population import frozen_bins, same_shares_p_value
from engine.journal import rounded
from engine.ledger.sampling import draw
from engine.ledger.stamps import MONTH, month_start
from engine.ledger.vintages import Vintages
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
    def material(self) -> bool:
        return not 1 / LEAST_RATIO < self.ratio < LEAST_RATIO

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

    def tally(self, first: int, end: int, since: int) -> Tally | None:
        """None if no default was to be expected."""
        first, vintages = max(first, self._first), self._vintages
        originated = np.arange(first, min(end, self._first + self._by_day.shape[1]), dtype=np.int32)
        watched = vintages.exposure(originated) - vintages.exposure(originated, since)
        weighted, squared = self._by_day[:, first - self._first :][:, : len(originated)]
        if (expected := weighted @ watched) <= 1e-9:
            return None
        seen = self._weight[(self._originated >= first) & (self._originated < end) & (self._defaulted >= since)]
        # Where defaults were sampled at another rate than goods, their own weights are the ones that matter.
        unit = seen @ seen / seen.sum() if len(seen) >= 5 else max(squared @ watched / expected, seen.max(initial=0))
        return Tally(
            first, end, since, float(seen.sum()), float(expected), float(unit), float(expected / weighted.sum())
        )


def features_behind(vintages: Vintages, tally: Tally) -> list[dict[str, Any]]:
    """The features across whose values the surprise is least even, each with its most surprising segment."""
    window = Window(month_start(tally.first // MONTH), month_start(-(-tally.end // MONTH)))
    drawn = draw(vintages, window, since=tally.since, goods=4_000)
    sample, pd = drawn.sample, np.nan_to_num(vintages.ledger["pd"].take(drawn.rows))
    seen, expected = sample.weight * sample.bad * (pd > 0), sample.weight * sample.exposure * pd
    if not seen.any():
        return []
    named: list[dict[str, Any]] = []
    for column in sample.features:
        bins = frozen_bins(column)
        codes = bins.assign(column)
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
                "feature": column.name,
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
