"""Judging several sets of PDs on the same loans: by year, on average, and against each other."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.commands.compare.bootstrap import GROUPS, RESAMPLES, differences, group_weights
from engine.commands.compare.measures import METRICS, Measure, Ranking
from engine.commands.compare.outcomes import Judged
from engine.core.dates import MONTH, Horizon
from engine.core.outcomes import Book, Mask, Outcomes
from engine.core.protocols import Floats
from engine.store.summary import whole_book

#: With fewer bads or goods, a year's figures are mostly noise, and noise that the bootstrap cannot see.
FEWEST = 5

Row = dict[str, Any]


@dataclass(frozen=True)
class _Year:
    year: int
    loans: int
    defaults: int
    mature: bool
    measures: dict[str, Measure]

    @property
    def enough(self) -> bool:
        return min(self.defaults, self.loans - self.defaults) >= FEWEST


class Judge:
    """`judged` marks the loans on which the contenders are compared.

    A PD is built for the horizon. For another window it is converted by one factor, the same for every contender and
    year: the ratio of the judged loans' cumulative default hazards at the two ages. NaN if either is unknown.
    """

    def __init__(
        self,
        book: Book,
        judged: Mask,
        horizon: int,
        windows: Sequence[int],
        as_of: date,
        seed: int,
        month_ends: bool = True,
    ):
        self._book, self._as_of, self._group_weights = book, as_of, group_weights(seed)
        self._windows = sorted({horizon, *windows})
        self._rules = {months: Horizon(months, month_ends) for months in self._windows}
        self._wider = {months: whole_book(book, rule, as_of) for months, rule in self._rules.items()}
        weights = np.zeros((len(self._windows), 2, 2))
        for _, rows in self._years(judged):
            for at, months in enumerate(self._windows):
                both = (self._judged(rows, each, max(months, horizon)) for each in (months, horizon))
                weights[at] += [(each.bads.sum(), each.goods.sum()) for each in both]
        with np.errstate(divide="ignore", invalid="ignore"):
            hazards = np.log1p(weights[..., 0] / weights[..., 1])
            ratios = hazards[:, 0] / hazards[:, 1]
        ratios[~(np.isfinite(ratios) & (ratios > 0))] = np.nan
        self.hazard_ratio = dict(zip(self._windows, ratios.tolist(), strict=True)) | {horizon: 1.0}

    def _judged(self, rows: NDArray[np.intp], months: int, watched: int, pd: Floats | None = None) -> Judged:
        """These loans on a window, of those that are `watched` months old."""
        outcomes = Outcomes(self._book, self._rules[months], self._rules[watched].first_immature(self._as_of), rows)
        return Judged.of(outcomes, self._book["weight"].take(rows), self._wider[months], pd)

    def _years(self, judged: Mask) -> Iterator[tuple[int, NDArray[np.intp]]]:
        year = (self._book["originated"] // (12 * MONTH)).astype(np.int16)
        for each in range(year.min(), year.max() + 1):
            if len(rows := np.flatnonzero((year == each) & judged)):
                yield 1970 + each, rows

    def judge(self, arrays: Mapping[str, str], judged: Mask, progress: Callable[[float], None]) -> Judgement:
        """`arrays` names each entry's stored PDs. One year of one entry is in memory at a time."""
        years, done, total = defaultdict(list), 0, np.count_nonzero(judged)
        for year, rows in self._years(judged):
            progress(done / total)
            group, done = ((self._book["sampling_hash"].take(rows) >> 1) % GROUPS).astype(np.intp), done + len(rows)
            outcomes = {months: self._judged(rows, months, months) for months in self._windows}
            outcomes = {months: own for months, own in outcomes.items() if own.loans}
            for months, own in outcomes.items():
                years[months].append(_Year(year, own.loans, len(own.bads), bool(own.outcomes.mature.all()), {}))
            for name, array in arrays.items() if outcomes else ():
                pd = self._book[array].take(rows)
                ranking = None if np.isnan(pd).any() else Ranking(pd, group, self._group_weights)
                for months, own in outcomes.items():
                    own = self._judged(rows, months, months, pd) if own.outcomes.partial.any() else own
                    measure = ranking.measure(own, self.hazard_ratio[months]) if ranking else _UNSCORED
                    years[months][-1].measures[name] = measure
        return Judgement(dict(sorted(years.items())))


_UNSCORED = Measure(np.nan, np.nan, np.full((len(METRICS), 1 + RESAMPLES), np.nan))


@dataclass(frozen=True)
class Judgement:
    """The years that have a known outcome, for each outcome window."""

    windows: dict[int, list[_Year]]

    def vintages(self, name: str) -> Iterator[Row]:
        for months, years in self.windows.items():
            averaged = {each.year for each in _averaged(years)}
            for each in years:
                place = {"outcome_months": months, "year": each.year, "mature": each.mature}
                yield place | {"averaged": each.year in averaged} | _figures(name, [each])

    def means(self, name: str) -> Iterator[Row]:
        for months, years in self.windows.items():
            if averaged := _averaged(years):
                yield {"outcome_months": months, "years": len(averaged)} | _figures(name, averaged)

    def differences(self, pairs: Sequence[tuple[str, str]]) -> Iterator[Row]:
        """For the mean, whose year is None, and for each year that has defaults enough."""
        for months, years in self.windows.items():
            spans = {None: _averaged(years)} | {each.year: [each] for each in years if each.enough}
            for year, span in spans.items():
                figures = {name: _mean(name, span) for pair in pairs for name in pair} if span else {}
                for at, metric in enumerate(METRICS if figures else ()):
                    gaps = differences([(figures[one][at], figures[other][at]) for one, other in pairs])
                    place = {"outcome_months": months, "year": year, "metric": metric}
                    for (one, other), gap in zip(pairs, gaps, strict=True):
                        if not np.isnan(gap.difference):
                            yield {"contender": one, "against": other} | place | vars(gap)


def _averaged(years: list[_Year]) -> list[_Year]:
    """The wholly mature years; failing any, the one that is partly so."""
    enough = [each for each in years if each.enough]
    return [each for each in enough if each.mature] or enough


def _mean(name: str, years: list[_Year]) -> NDArray[np.float64]:
    return np.mean([each.measures[name].figures for each in years], axis=0)


def _figures(name: str, years: list[_Year]) -> Row:
    counts = {"loans": sum(each.loans for each in years), "defaults": sum(each.defaults for each in years)}
    rates = {key: np.mean([getattr(each.measures[name], key) for each in years]) for key in ("actual", "predicted")}
    figures = rates | dict(zip(METRICS, _mean(name, years)[:, 0], strict=True))
    return counts | {key: float(value) if np.isfinite(value) else None for key, value in figures.items()}
