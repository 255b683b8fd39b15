"""Runs of vintages, and how their loans did."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from engine.commands.report.digest import BAD, GOOD, UNKNOWN, Digest
from engine.core.dates import MONTH, month_start
from engine.stats.backtests import Backtest, RateTest, Tally, backtest_tally, rate_test

_LENGTHS = (1, 3, 6, 12)


@dataclass(frozen=True)
class Span:
    """The months from `first` up to, but not including, `end`."""

    first: int
    end: int

    @property
    def year(self) -> int:
        return month_start(self.first).year

    @property
    def middle(self) -> date:
        first = month_start(self.first)
        return first + (month_start(self.end) - first) / 2

    @property
    def label(self) -> str:
        """A calendar period's short name."""
        first, length = month_start(self.first), self.end - self.first
        part = {12: "", 6: f" H{first.month // 6 + 1}", 3: f" Q{first.month // 3 + 1}", 1: f"-{first.month:02}"}
        return f"{first.year}{part[length]}"

    def __str__(self) -> str:
        return " to ".join(dict.fromkeys(f"{month_start(month):%b %Y}" for month in (self.first, self.end - 1)))

    def of(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Its rows in a frame that is sorted by month."""
        start, stop = np.searchsorted(frame["month"].to_numpy(), (self.first, self.end))
        return frame[int(start) : int(stop)]


def calendar(months: np.ndarray, length: int) -> list[Span]:
    """The months, quarters, halves or years from the first of these months to the last."""
    firsts = range(int(months.min()) // length * length, int(months.max()) + 1, length) if len(months) else ()
    return [Span(first, first + length) for first in firsts]


def finest_calendar(months: np.ndarray, most: int) -> list[Span]:
    """The shortest periods of which there are at most so many, or else years."""
    return next((spans for length in _LENGTHS if len(spans := calendar(months, length)) <= most), calendar(months, 12))


class Cohort:
    """Some of a digest's cells. Outcomes are those of its mature loans."""

    def __init__(self, cells: pl.DataFrame) -> None:
        self.cells = cells

    def total(self, name: str) -> float:
        return float(self.cells[name].to_numpy().sum())

    @cached_property
    def tally(self) -> Tally | None:
        state = self.cells["state"].to_numpy()
        names = [f"counted_{name}" if "counted_pd" in self.cells else name for name in ("pd", "weight", "squares")]
        if not len(known := np.flatnonzero(state != UNKNOWN)):
            return None
        _, level = np.unique(self.cells["level"].to_numpy()[known], return_inverse=True)
        loans, pd, weight, squares = (self.cells[name].to_numpy()[known] for name in ("loans", *names))
        if not weight.any():
            return None
        good, bad = state[known] == GOOD, state[known] == BAD
        parts = (pd, loans, loans * bad, weight * good, weight * bad, squares * good, squares * bad)
        sums = [np.bincount(level, part).astype(float) for part in parts]
        # A level whose loans all count for nothing still needs its PD, to keep its place in the order.
        plain = np.divide(*(np.bincount(level, self.cells[name].to_numpy()[known]) for name in ("pd", "weight")))
        counted = sums[3] + sums[4]
        return Tally(np.minimum(np.divide(sums[0], counted, out=plain, where=counted > 0), 1), *sums[1:])

    @cached_property
    def test(self) -> Backtest | None:
        return backtest_tally(self.tally, np.empty(0)) if self.tally else None

    @property
    def predicted(self) -> float:
        """The mean PD: of the mature loans if there are any, so that it goes with their default rate."""
        if self.test:
            return self.test.overall.predicted
        return self.total("pd") / self.total("weight") if self.cells.height else np.nan


def by_year(book: Digest) -> dict[int, Cohort]:
    spans = calendar(book.cells["month"].to_numpy(), 12)
    return {span.year: Cohort(cells) for span in spans if (cells := span.of(book.cells)).height}


def young_loans(book: Digest) -> tuple[Span, RateTest] | None:
    """The defaults seen so far on immature loans, against those that their PDs implied by now.

    The timing of defaults is that of the mature vintages. None while no default has come, and none was due.
    """
    young = book.days.filter(pl.col("originated") >= book.mature_before, pl.col("scored_loans") > 0)
    mature = book.defaults.filter(pl.col("month") < book.mature_before // MONTH)
    if not young.height or not mature["weight"].sum():
        return None
    seen = np.cumsum(np.bincount(mature["age"].to_numpy(), mature["weight"].to_numpy()))
    emergence = book.partial.mature.emergence if book.partial else seen / seen[-1]
    observed = np.r_[0, emergence].take(book.horizon.seen(young["originated"].to_numpy(), book.now) + 1, mode="clip")
    names = ("pd", "loans", "defaults", "goods", "bads", "goods_squared", "bads_squared")
    pd, *sums = (young[f"scored_{name}"].to_numpy().astype(float) for name in names)
    test, months = rate_test(Tally(observed * pd / (sums[2] + sums[3]), *sums)), young["originated"].to_numpy() // MONTH
    due = test.defaults or test.predicted * test.effective_loans >= 1
    return (Span(int(months[0]), int(months[-1]) + 1), test) if due else None
