"""The columns that a model gives a batch of loans: PDs, scores and losses."""

from functools import lru_cache

import numpy as np
import polars as pl

from connectors.tables import match_columns
from engine.core.protocols import Features, Floats, Model, frame_of
from engine.models.scorecard.scaling import Scaling
from engine.models.scorecard.table import PointsTable
from engine.models.version import Version
from engine.stats.bins import numbers_of
from engine.stats.logistic import log_odds, probability


def scores_of(model: Model | None, features: Features) -> tuple[Floats, Floats, dict[str, int]]:
    """Each loan's PD and score, NaN with no model; and by feature, how many had a level that training never saw."""
    if model is None:
        return np.full(features.height, np.nan), np.full(features.height, np.nan), {}
    if isinstance(model, PointsTable):
        score, unseen = model.score_and_unseen(features)
        return model.scaling.pd(score), score, unseen
    pd = model.predict(frame_of(features))
    return pd, Scaling().score(pd), {}


def pd_columns(champion: Version | None, features: pl.DataFrame) -> list[pl.Series]:
    """`pd`, `score`, `model` and `pd_ttc`, the through-the-cycle PD: null when there is no model."""
    pd, score, _ = scores_of(champion.model if champion else None, features)
    return columns_of_scores(champion, pd, score)


def columns_of_scores(champion: Version | None, pd: Floats, score: Floats) -> list[pl.Series]:
    shift = champion.card.get("through_the_cycle_shift", 0.0) if champion else 0.0
    figures = {"pd": pd, "score": score, "pd_ttc": probability(log_odds(pd) + shift)}
    columns = [pl.Series(name, values, nan_to_null=champion is None) for name, values in figures.items()]
    return [*columns[:2], _name_column("model", champion, len(pd)), columns[2]]


def loss_columns(
    version: Version | None, features: pl.DataFrame, pd: pl.Series, exposure: str | None
) -> list[pl.Series]:
    """`lgd`, `expected_loss` and `lgd_model`. The expected loss is an amount if there is an exposure, else a share."""
    predicted = version.model.predict(features) if version else np.full(features.height, np.nan)
    lgd = pl.Series("lgd", predicted, nan_to_null=True)
    expected = pd * lgd
    if exposure:
        found = match_columns(features.columns, [exposure])
        expected *= pl.Series(numbers_of(features[found[exposure]]), nan_to_null=True) if found else np.nan
    return [lgd, expected.fill_nan(None).alias("expected_loss"), _name_column("lgd_model", version, features.height)]


def _name_column(name: str, version: Version | None, rows: int) -> pl.Series:
    return _one_text(name, version.name if version else None).new_from_index(0, rows)


@lru_cache(maxsize=4)
def _one_text(name: str, text: str | None) -> pl.Series:
    return pl.Series(name, [text], dtype=pl.String)
