"""What a report needs to know of a book in which loans were censored or came late."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from engine.core.dates import MONTH, ordinal
from engine.core.outcomes import Outcomes
from engine.core.protocols import Floats
from engine.stats.incidence import Incidence, counts_by_age
from engine.store.reader import RunReader
from engine.store.summary import vintage_years, whole_book


@dataclass(frozen=True)
class TimeAtRisk:
    """For each row of the ledger: its share in a metric, and the defaults `due` by now as a share of a whole loan's."""

    shares: Floats
    due: Floats
    mature: Incidence
    #: By year of origination, young loans included.
    years: dict[int, Incidence]
    #: How many scored loans were censored, and how many came late.
    censored: int
    late: int


def time_at_risk(run: RunReader) -> TimeAtRisk | None:
    """None if every loan was seen throughout."""
    if run.as_of is None or not run.has_partial():
        return None
    book, now = run.book(), ordinal(run.as_of + timedelta(1))
    outcomes, weight = Outcomes(book, run.rule, run.rule.first_immature(run.as_of)), book["weight"]
    if not len(rows := np.flatnonzero(outcomes.partial)):
        return None
    wider, shares, due = whole_book(book, run.rule, run.as_of), np.zeros(len(weight)), np.ones(len(weight))
    for year in vintage_years(book, run.rule, run.start, run.as_of):
        shares[year.rows] = year.shares
    mature = Incidence(counts_by_age(outcomes, weight * outcomes.mature, pd=book["pd"]), wider)
    partial = Outcomes(book, run.rule, rows=rows)
    age, pd = run.rule.seen(partial.originated, now), book["pd"].take(rows)
    due[rows] = mature.due(partial, np.nan_to_num(pd), age)(np.int32(-1)) / np.maximum(mature.shown(age), 1e-300)
    years, of_loan = {}, outcomes.originated // (12 * MONTH)
    for each in np.unique(of_loan).tolist():
        own = np.flatnonzero(of_loan == each)
        years[1970 + each] = Incidence(counts_by_age(Outcomes(book, run.rule, rows=own), weight.take(own), now), wider)
    counts = (int((kind & ~np.isnan(pd)).sum()) for kind in (partial.censored, partial.entered > 0))
    return TimeAtRisk(shares, due, mature, years, *counts)
