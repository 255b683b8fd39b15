"""One period's figures, as rows: by protected group, by cut-off, by grade, and between two models."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from engine.commands.impact.loans import Loans, mean
from engine.core.grades import MasterScale
from engine.core.outcomes import Mask
from engine.core.protocols import Floats
from engine.stats.acceptance import FOUR_FIFTHS, Acceptance, wilson
from engine.stats.backtests import gini_interval, rate_test

Rows = Iterator[dict[str, Any]]

_FEWEST_FOR_GINI, _MOST_CUT_OFFS = 10, 500


def summary(loans: Loans, decided: bool) -> Rows:
    row: dict[str, Any] = {"loans": len(loans), "with_outcome": int((loans.counted > 0).sum()), **loans.outcomes()}
    if decided:
        row["acceptance"] = mean(loans.accepted, loans.weight)
        row |= {f"accepted_{name}": value for name, value in loans[loans.accepted].outcomes().items()}
        row["declined_default_rate"] = loans[~loans.accepted].outcomes()["default_rate"]
    yield row


def groups(loans: Loans, decided: bool, fewest: int) -> Rows:
    for column, grouping in loans.groups.items():
        found = Acceptance(grouping, loans.accepted, loans.weight, fewest)
        (low, high), (ratio_low, ratio_high) = wilson(found.rate, found.size), found.ratio_interval()
        for at in np.unique(grouping.codes).tolist():
            own, judged = loans[grouping.codes == at], bool(found.judged[at])
            row = {"column": column, "group": grouping.names[at], "loans": len(own), "too_small": not judged}
            row |= {"effective_loans": found.size[at], "mean_pd": mean(own.pd, own.weight)}
            if decided:
                row |= {"acceptance": found.rate[at], "acceptance_low": low[at], "acceptance_high": high[at]}
                row |= {"ratio": found.ratio[at], "ratio_low": ratio_low[at], "ratio_high": ratio_high[at]}
                row["under_four_fifths"] = None if np.isnan(found.ratio[at]) else bool(found.ratio[at] < FOUR_FIFTHS)
                row["goods_accepted"] = mean(own.accepted, own.counted * ~own.bad)
                row["bads_accepted"] = mean(own.accepted, own.counted * own.bad)
            tally = own.tally()
            ranked = judged and min(tally.defaults.sum(), (tally.loans - tally.defaults).sum()) >= _FEWEST_FOR_GINI
            ginis = gini_interval(tally) if ranked else [np.nan] * 3
            yield row | _calibration(own) | dict(zip(("gini", "gini_low", "gini_high"), ginis, strict=True))


def _calibration(loans: Loans) -> dict[str, Any]:
    test = rate_test(loans.tally())
    return {
        "with_outcome": test.loans,
        "defaults": test.defaults,
        "predicted": test.predicted,
        "observed": test.observed,
        "observed_low": test.low,
        "observed_high": test.high,
        "jeffreys_p": test.jeffreys_p,
    }


def curve(loans: Loans) -> Rows:
    """What each cut-off accepts. Of many PDs, those at even steps of acceptance are taken."""
    pds, level = np.unique(loans.pd, return_inverse=True)
    lent = loans.counted * loans.amount
    weight, counted, bads, amounts, losses = (
        np.bincount(level, part).cumsum()
        for part in (loans.weight, loans.counted, loans.counted * loans.bad, lent, lent * loans.lost)
    )
    acceptance, places = weight / weight[-1], np.arange(len(pds))
    if len(pds) > _MOST_CUT_OFFS:
        places = np.unique(acceptance.searchsorted(np.arange(1, _MOST_CUT_OFFS + 1) / _MOST_CUT_OFFS))
    with np.errstate(invalid="ignore"):
        figures = {"cut_off": pds, "acceptance": acceptance, "default_rate": bads / counted}
        figures["loss_rate"] = losses / amounts
    return ({name: values[at] for name, values in figures.items()} for at in places)


def grades(loans: Loans, scale: MasterScale) -> Rows:
    place = np.searchsorted(scale.bounds, loans.pd)
    for at, (name, highest) in enumerate(zip(scale.names, (*scale.bounds, 1.0), strict=True)):
        own = loans[place == at]
        share = own.weight.sum() / loans.weight.sum()
        yield {"grade": name, "highest_pd": highest, "loans": len(own), "share": share} | _calibration(own)


def migration(loans: Loans, old: Floats, new: Floats, scale: MasterScale) -> Rows:
    size = len(scale.names)
    cell = np.searchsorted(scale.bounds, old) * size + np.searchsorted(scale.bounds, new)
    counts, shares = np.bincount(cell), np.bincount(cell, loans.weight) / loans.weight.sum()
    for at in np.flatnonzero(counts).tolist():
        yield {"old": scale.names[at // size], "new": scale.names[at % size], "loans": counts[at], "share": shares[at]}


def swap_sets(loans: Loans, old: Mask, new: Mask) -> Rows:
    """The four sets, of everybody and then of each protected group. `share` is of that group."""
    sets = {
        "accepted by both": old & new,
        "newly accepted": new & ~old,
        "newly declined": old & ~new,
        "declined by both": ~old & ~new,
    }
    whom: list[tuple[str | None, str | None, Mask]] = [(None, None, np.ones(len(loans), np.bool_))]
    for column, own in loans.groups.items():
        whom += [(column, own.names[at], own.codes == at) for at in np.unique(own.codes).tolist()]
    for column_name, group, among in whom:
        for name, chosen in sets.items():
            part = loans[among & chosen]
            test = rate_test(part.tally())
            yield {
                "column": column_name,
                "group": group,
                "set": name,
                "loans": len(part),
                "share": part.weight.sum() / loans.weight[among].sum(),
                "with_outcome": test.loans,
                **part.outcomes(),
                "default_rate_low": test.low,
                "default_rate_high": test.high,
            }
