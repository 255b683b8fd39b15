"""Finding the row of a loan that a behavioural model scored."""

from typing import Any

import polars as pl

from connectors.errors import InputError
from engine.loop.behaviour.rows import OpenRows, prepared
from engine.loop.behaviour.sample import loan_ids
from engine.models.scoring.columns import pd_columns
from engine.store.behaviour import latest_rows
from engine.store.parts import LOANS, without_features
from engine.store.reader import RunReader


def latest_row(run: RunReader, loan_id: str) -> tuple[dict[str, Any], pl.DataFrame] | None:
    """The loan's score and features in the tape's last period, if it was open then."""
    stored = latest_rows(run.folder.resolve().parent)
    if stored.is_empty():
        return None
    month = pl.col("date").dt.strftime("%Y-%m")
    stored = stored.filter((pl.col("loan_id") == loan_id) | (pl.format("{}@{}", "loan_id", month) == loan_id))
    rows, features = without_features(stored.filter(state="open"))
    if rows.is_empty() or rows["model"][0] is None:
        return None
    version = run.version(rows["model"][0])
    loan = OpenRows(rows, features, version).scores().rename({"date": "originated"}).row(0, named=True)
    features = prepared(features, version)
    return loan | {"pd_ttc": pd_columns(version, features)[-1][0]}, features


def drawn_row(run: RunReader, loan_id: str) -> str:
    """The id in the ledger of the row that is named, or else of the loan's newest."""
    parts = run.parts[LOANS]
    for number in reversed(range(len(parts.sizes))):
        ids = parts.read(number, ["loan_id"])["loan_id"]
        if len(found := ids.filter((ids == loan_id) | (loan_ids(ids) == loan_id))):
            return found[-1]
    raise InputError(
        f"The run keeps the features of the last period's open loans, and of a sample of earlier rows; '{loan_id}' is "
        "in neither. For the reasons of any row, score the tape: engine score RUN TAPE --behavioural --name MODEL"
    )
