"""Finding features that were filled in after origination, and so give the outcome away."""

from collections.abc import Collection

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.errors import InputError
from connectors.events import Events
from connectors.tables import match_columns
from engine.core.protocols import Floats
from engine.models.scorecard.binning import quantile_cuts
from engine.stats.bins import Intervals, level_codes, numbers_of
from engine.stats.metrics import gini_of
from engine.stats.woe import sums

_LOANS, _BADS, _GOODS = 200_000, 2_000, 8_000
_LEAST_LOANS = 20
_PURE, _COVERED, _GINI = 0.98, 0.1, 0.95


def find_leaks(features: pl.DataFrame, bad: NDArray[np.bool_], weight: Floats) -> dict[str, str]:
    """For each suspect, the evidence: it ranks almost perfectly alone, or has values that only defaulted loans have."""
    classes = [np.flatnonzero(mask & (weight > 0)) for mask in (bad, ~bad)]
    if min(map(len, classes)) < _LEAST_LOANS:
        return {}
    steps = [-(-len(rows) // most) for rows, most in zip(classes, (_BADS, _GOODS), strict=True)]
    rows = np.concatenate([own[::step] for own, step in zip(classes, steps, strict=True)])
    bad = bad[rows]
    weight = weight[rows] * np.where(bad, *steps)
    findings = {column.name: _evidence(column, bad, weight) for column in features[rows]}
    return {name: evidence for name, evidence in findings.items() if evidence}


def _evidence(column: pl.Series, bad: NDArray[np.bool_], weight: Floats) -> str | None:
    if column.dtype.is_numeric():
        values = numbers_of(column)
        codes = Intervals(quantile_cuts(values, np.ones(len(values)), min(40, len(values) // 50 + 2))).assign_array(
            values
        )
    else:
        codes = level_codes(column)
    # Rare values are pooled: each alone would look pure by chance.
    codes = np.where(np.bincount(codes).take(codes) >= _LEAST_LOANS, codes.astype(np.intp) + 1, 0)
    bads, goods = sums(codes, weight * bad), sums(codes, weight * ~bad)
    rate = bads / np.maximum(bads + goods, 1e-300)
    order = np.argsort(rate)
    if (alone := gini_of(goods[order], bads[order])) >= _GINI:
        return f"alone it has a Gini of {alone:.2f}"
    covered = bads[rate >= _PURE].sum() / bads.sum()
    if covered >= _COVERED and bads.sum() < 2 * goods.sum():
        return f"{covered:.0%} of defaults have values of it that almost no other loan has"
    return None


def leaks_in(events: Events, days_past_due: int = 90) -> dict[str, str]:
    """The suspects among the features of these loans, judged on whether each ever defaulted."""
    if not events.features.width:
        return {}
    rows = np.arange(0, events.loans.height, max(1, events.loans.height // _LOANS), dtype=np.uint32)
    defaulted = events.outcomes.lazy().filter(is_default(days_past_due)).select("loan_id").collect().to_series()
    bad, weight = np.zeros(events.loans.height, dtype=np.bool_), np.zeros(events.loans.height)
    # The other loans are given no weight, which leaves them out without a copy of the features.
    bad[rows] = events.loans["loan_id"][rows].is_in(defaulted.implode()).to_numpy()
    weight[rows] = events.loans["weight"].to_numpy()[rows]
    return find_leaks(events.features, bad, weight)


def is_default(days_past_due: int) -> pl.Expr:
    """Whether an outcome event is a default."""
    return (pl.col("type") == "defaulted") | ((pl.col("type") == "status") & (pl.col("value") >= days_past_due))


def refuse_leaks(leaks: dict[str, str], accepted: Collection[str]) -> None:
    cleared = match_columns(list(leaks), accepted).values()
    if suspects := {name: evidence for name, evidence in leaks.items() if name not in cleared}:
        found = "; ".join(f"'{name}': {evidence}" for name, evidence in suspects.items())
        names = ",".join(suspects)
        raise InputError(
            f"A column seems to have been filled in after origination ({found}). Leave it out with --ignore {names}, "
            f"or, if it really was known on the day, keep it with --accept {names}."
        )
