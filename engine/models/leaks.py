"""Finding features that were filled in after origination, and so give the outcome away."""

import logging
import shlex
from collections.abc import Collection

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import chdtrc

from connectors.errors import InputError
from connectors.events import Events
from connectors.tables import match_columns
from engine.core.protocols import Floats
from engine.models.ids_and_dates import id_or_date
from engine.models.scorecard.binning import quantile_cuts
from engine.stats.bins import Intervals, level_codes, numbers_of
from engine.stats.metrics import gini_of
from engine.stats.woe import sums
from replay.contradictions import marked_as_bad
from replay.hints import suggests

_LOANS, _BADS, _GOODS = 200_000, 2_000, 8_000
_LEAST_LOANS = 20
_PURE, _COVERED, _GINI = 0.98, 0.1, 0.95
_MARKED, _TELLING, _CHANCE = 0.9, 0.1, 1e-6


def find_leaks(features: pl.DataFrame, bad: NDArray[np.bool_], weight: Floats) -> dict[str, str]:
    """For each suspect, the evidence: it all but tells the outcome, or is an id or a date that predicts it."""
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
    covered = bads[(rate >= _PURE) & (np.bincount(codes) >= _LEAST_LOANS)].sum() / bads.sum()
    if covered >= _COVERED and bads.sum() < 2 * goods.sum():
        return f"{covered:.0%} of defaults have values of it that almost no other loan has"
    if suggests(column.name, "outcome") and (marked := marked_as_bad(column, pl.Series(bad))) is not None:
        share, of_goods = (marked.fill_null(False).to_numpy()[rows].mean() for rows in (bad, ~bad))
        if share >= _MARKED:
            return f"it marks {share:.0%} of the defaults as such, and {of_goods:.0%} of the other loans"
    if (kind := id_or_date(column)) and kind[1] and alone >= _TELLING and _differ(codes, bad):
        return f"it is {kind[0]}, and yet has a Gini of {alone:.2f}, which new loans would not repeat"
    return None


def _differ(codes: NDArray[np.integer], bad: NDArray[np.bool_]) -> bool:
    """Whether the groups' default rates differ beyond any chance."""
    loans, bads = np.bincount(codes), np.bincount(codes, bad)
    loans, bads, rate = loans[loans > 0], bads[loans > 0], bad.mean()
    statistic = ((bads - loans * rate) ** 2 / (loans * rate * (1 - rate))).sum()
    return len(loans) > 1 and chdtrc(len(loans) - 1, statistic) < _CHANCE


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


def loss_leaks_in(events: Events) -> dict[str, str]:
    """The suspects among the features of those loans whose loss is known."""
    from engine.models.loss.leaks import find_loss_leaks

    losses = events.outcomes.filter(type="resolved").select("loan_id", "value").drop_nulls()
    known = events.loans.select("loan_id").with_row_index().join(losses, "loan_id", maintain_order="left")
    return find_loss_leaks(events.features[known["index"]], known["value"].clip(0, 1).to_numpy())


def is_default(days_past_due: int) -> pl.Expr:
    """Whether an outcome event is a default."""
    return (pl.col("type") == "defaulted") | ((pl.col("type") == "status") & (pl.col("value") >= days_past_due))


def warn_of_ids_and_dates(features: pl.DataFrame, accepted: Collection[str]) -> None:
    """Those that do not predict the outcome are no cause to stop, though a later window may make something of them."""
    cleared = match_columns(features.columns, accepted).values()
    for column in features:
        if column.name not in cleared and (kind := id_or_date(column)):
            name = shlex.quote(column.name)
            logging.getLogger(__name__).warning(
                "'%s' seems to be %s, and is used as a feature. Leave it out with --ignore %s, or keep it with "
                "--accept %s.",
                *(column.name, kind[0], name, name),
            )


def refuse_leaks(leaks: dict[str, str], accepted: Collection[str], known: str = "origination") -> None:
    """`known` is the day by which a feature must have been known."""
    cleared = match_columns(list(leaks), accepted).values()
    if suspects := {name: evidence for name, evidence in leaks.items() if name not in cleared}:
        found = "; ".join(f"'{name}': {why}" for name, why in suspects.items())
        names = shlex.quote(",".join(suspects))
        keys_only = all(why.startswith("it is ") for why in suspects.values())
        fault = "is no feature of the loan" if keys_only else f"seems to have been filled in after {known}"
        raise InputError(
            f"A column {fault} ({found}). Leave it out with --ignore {names}, "
            f"or, if it really was known on the day, keep it with --accept {names}."
        )
