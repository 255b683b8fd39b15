"""Scored loans, as the run folder and the scores topic hold them."""

from collections.abc import Sequence
from itertools import groupby

import polars as pl

from connectors.events import origination_dates, stacked
from engine.core.threads import end_to_end
from engine.loop.book.protected import PROTECTED
from engine.loop.journal import ScoredLoans
from engine.models.scoring.columns import columns_of_scores


def _pd_frame(of_one_model: Sequence[ScoredLoans]) -> pl.DataFrame:
    pd, score = [each.pd for each in of_one_model], [each.score for each in of_one_model]
    return pl.DataFrame(columns_of_scores(of_one_model[0].champion, end_to_end(pd), end_to_end(score)))


def scored_frames(batches: Sequence[ScoredLoans]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The ledger's rows for these loans, without their features; and the rows of the table of scores."""
    loans = stacked([each.loans for each in batches])
    by_model = groupby(batches, lambda each: each.champion and each.champion.name)
    pds = stacked([_pd_frame(list(own)) for _, own in by_model])
    given = [each.losses for each in batches if each.losses is not None]
    losses = stacked(given).get_columns() if given else []
    scored = [loans["loan_id"], origination_dates(loans), *pds]
    scored += [loans[name] for name in ("accepted", "grade") if name in loans]
    scores = pl.DataFrame([*scored, pl.Series("late", end_to_end([each.late for each in batches])), *losses])
    reported = end_to_end([each.reported for each in batches])
    kept = [loans[name] for name in loans.columns if name == "cut_off" or name.startswith(PROTECTED)]
    rows = pl.DataFrame([*scored, *losses, loans["weight"], *kept])
    if "originated" in loans:
        rows = rows.with_columns(entered=pl.when(pl.col("originated") < loans["date"]).then(loans["date"]))
    return rows, scores if reported.all() else scores.filter(reported)
