"""Who leads, who cannot be told from the leader, and how to say so."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import polars as pl

from engine.commands.compare.judging import FEWEST
from engine.commands.compare.measures import METRICS
from engine.html.tables import listed

LABELS = dict(zip(METRICS, ("Gini", "Log loss", "Calibration error"), strict=True))
_BEST = dict(zip(METRICS, ("the highest Gini", "the lowest log loss", "the smallest calibration error"), strict=True))
_DECIDING = {"gini": "Gini", "log_loss": "log loss"}


@dataclass(frozen=True)
class Standing:
    """One metric on one outcome window, for a year or for the mean.

    `gaps` holds, for the others, the difference from the leader and half the width of its interval; it is empty for a
    year with too few defaults. `level` names the leader and those that cannot be told from it.
    """

    figures: dict[str, float | None]
    leader: str | None
    gaps: dict[str, tuple[float, float]]
    level: list[str]


class Figures(Protocol):
    settings: dict[str, Any]
    contenders: pl.DataFrame
    summary: pl.DataFrame
    vintages: pl.DataFrame
    differences: pl.DataFrame


class Standings:
    def __init__(self, comparison: Figures) -> None:
        self.names: list[str] = comparison.contenders["contender"].to_list()
        self.horizon: int = comparison.settings["horizon"]
        rows = [*comparison.summary.with_columns(year=None).to_dicts(), *comparison.vintages.to_dicts()]
        self._rows = {(row["contender"], row["outcome_months"], row["year"]): row for row in rows}
        self._gaps = comparison.differences.partition_by("metric", "outcome_months", "year", as_dict=True)
        self._no_gaps = comparison.differences.clear()
        averaged = comparison.vintages.filter("averaged", outcome_months=self.horizon)
        #: The years that the means at the horizon cover.
        self.years: list[int] = averaged["year"].unique().sort().to_list()
        losses = averaged["log_loss"].drop_nulls().to_list()
        self.decimals = dict(zip(METRICS, (3, 5 if losses and max(losses) < 0.1 else 4, 2), strict=True))

    def of(self, metric: str, months: int | None = None, year: int | None = None) -> Standing:
        months = months or self.horizon
        figures = {name: self._rows.get((name, months, year), {}).get(metric) for name in self.names}
        known = {name: value for name, value in figures.items() if value is not None}
        leader = (max if metric == "gini" else min)(known, key=known.__getitem__, default=None)
        gaps, level = {}, []
        for row in self._pairs(metric, months, year).iter_rows(named=True):
            if leader in (row["contender"], row["against"]):
                other, sign = (row["contender"], 1) if row["against"] == leader else (row["against"], -1)
                gaps[other] = sign * row["difference"], (row["high"] - row["low"]) / 2
                level += [] if row["told_apart"] else [other]
        return Standing(figures, leader, gaps, [leader, *level] if leader and gaps else [])

    def _pairs(self, metric: str, months: int, year: int | None) -> pl.DataFrame:
        return self._gaps.get((metric, months, year), self._no_gaps)

    def _lead(self) -> tuple[str, list[str]] | None:
        """The contender that is clearly first on Gini or log loss and not clearly behind on the other, and on which."""
        level = {metric: self.of(metric).level for metric in _DECIDING}
        for name in set(level["gini"]) & set(level["log_loss"]):
            if metrics := [metric for metric, own in level.items() if own == [name]]:
                return name, metrics
        return None

    def _years_won(self, metric: str, name: str) -> int:
        return sum(self.of(metric, year=year).leader == name for year in self.years)

    def has_winner(self) -> bool:
        """A lead that comes from a few years is no reason to expect one in the next."""
        lead = self._lead()
        return lead is not None and any(2 * self._years_won(each, lead[0]) >= len(self.years) for each in lead[1])

    def headline(self) -> str:
        if not self.years:
            return "Too few outcomes are known to judge"
        if len(self.names) == 1:
            return f"{self.names[0]} is the only contender"
        if lead := self._lead():
            ahead = f"{lead[0]} is ahead on {listed([_DECIDING[each] for each in lead[1]])}"
            return ahead if self.has_winner() else f"No clear winner: {ahead} on average, but not in most years"
        if not any(self._pairs(metric, self.horizon, None)["told_apart"].any() for metric in _DECIDING):
            return "The contenders cannot be told apart on Gini or log loss"
        level = [name for name in self.of("gini").level if name in self.of("log_loss").level]
        if len(level) > 1:
            return f"No clear winner: {listed(sorted(level, key=self.names.index))} cannot be told from the best"
        return "No clear winner: Gini and log loss do not agree on one"

    def sentences(self) -> list[str]:
        if not self.years:
            return [f"No year has {FEWEST} defaults among loans that have been watched for {self.horizon} months."]
        return [self._sentence(metric) for metric in METRICS if self.of(metric).gaps]

    def _sentence(self, metric: str) -> str:
        standing = self.of(metric)
        leader, *level = standing.level
        opening = f"{leader} has {_BEST[metric]}"
        if len(level) == len(self.names) - 1:
            others = level[0] if len(level) == 1 else "any of the others"
            return f"{opening}, but cannot be told apart from {others}: the gap may be chance."
        if level:
            return f"{opening}, but cannot be told apart from {listed(level)}. It beats the rest."
        won = self._years_won(metric, leader)
        first = "and is first in" if 2 * won >= len(self.years) else "though it is first in only"
        often = f", {first} {won} of {len(self.years)} years" if len(self.years) > 1 else ""
        return f"{opening}, by more than chance{often}."
