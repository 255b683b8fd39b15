"""One row for each loan, from a month in which some loans have several."""

from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.loop.tape.period import Counts
from replay.tapes.columns import EXITS
from replay.tapes.rows import Rows, joined

_PLACE = ("source", "position")
_MOST_NAMED = 3


def one_row_each(rows: Rows, several: NDArray[np.bool_], days_past_due: int, counts: Counts) -> Rows:
    """`several` marks the rows of the loans that have more than one.

    Rows that are alike count once. Rows of one day that differ are all rejected. Of rows on different days the latest
    stands, and takes over any default or exit that an earlier one showed.
    """
    own = rows[several]
    own = own[own.facts.select(pl.arg_sort_by("loan_id", "date", pl.col("source").cast(pl.String), "position"))[:, 0]]
    first = _contents(own).select(pl.struct(pl.all()).is_first_distinct()).to_series()
    counts.repeated += len(own) - int(first.sum())
    own = own[first]

    clash = own.facts["loan_id", "date"].is_duplicated()
    rejected = own[clash].rejections(_reasons(own[clash])) if clash.any() else []
    counts.contradictory += len(rejected)
    own = own[~clash]

    shown = {role: pl.col(role) for role in EXITS if role in own.facts}
    if "arrears" in own.facts:
        behind = pl.when(pl.col("arrears") >= days_past_due).then("date")
        shown["defaulted"] = pl.min_horizontal(behind, *filter(lambda each: each is not None, [shown.get("defaulted")]))
    last = own.facts["loan_id"].is_last_distinct()
    counts.superseded += len(own) - int(last.sum())
    if not last.all():
        own = replace(own, facts=own.facts.with_columns(**{r: day.min().over("loan_id") for r, day in shown.items()}))
    return joined([rows[~several], own[last], Rows(rejected=[*rows.rejected, *rejected])])


def _contents(rows: Rows) -> pl.DataFrame:
    columns = [*rows.facts.drop(_PLACE), *rows.features]
    return pl.DataFrame([column.alias(str(number)) for number, column in enumerate(columns)])


def _reasons(rows: Rows) -> pl.Series:
    names, contents = [*rows.facts.drop(_PLACE).columns, *rows.features.columns], _contents(rows)
    key = [str(names.index(name)) for name in ("loan_id", "date")]
    differing = pl.concat_list(
        pl.when(pl.col(str(number)).n_unique().over(key) > 1).then(pl.lit(f"'{name}'"))
        for number, name in enumerate(names)
    )
    text = "The loan {} has rows for {} that differ in {}. Keep the one that is right."
    listed = differing.list.drop_nulls().list.head(_MOST_NAMED).list.join(", ")
    return contents.select(pl.format(text, *key, listed)).to_series()
