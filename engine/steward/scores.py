"""A batch of loans' scores, as the run folder and the scores topic hold them."""

from functools import lru_cache

import numpy as np
import polars as pl

from connectors.tables import match_columns
from engine.journal import Totals, Version
from engine.learners.base import Floats
from engine.ledger.features import FeatureStore
from engine.scorecard.bins import numbers_of
from engine.scorecard.logistic import log_odds, probability
from engine.scorecard.scaling import Scaling
from engine.scorecard.table import PointsTable


def pd_columns(champion: Version | None, features: pl.DataFrame, totals: Totals) -> list[pl.Series]:
    """`pd`, `score`, `model` and `pd_ttc`, the through-the-cycle PD: null when there is no model."""
    if champion is None:
        return _unscored(features.height)
    if isinstance(champion.model, PointsTable):
        return _from_points(champion, champion.model.scaling, *champion.model.score_and_unseen(features), totals)
    pd = champion.model.predict(features)
    return _columns(champion, pd, Scaling().score(pd))


def ledger_pd_columns(champion: Version | None, features: FeatureStore, rows: slice, totals: Totals) -> list[pl.Series]:
    """The same for rows of the ledger. A scorecard reads their arrays, and needs no frame."""
    if champion is None:
        return _unscored(rows.stop - rows.start)
    if isinstance(table := champion.model, PointsTable):
        scored = table.score_arrays(features.arrays(rows, table.features), rows.stop - rows.start)
        return _from_points(champion, table.scaling, *scored, totals)
    return pd_columns(champion, features.take(rows), totals)


def _from_points(
    champion: Version, scaling: Scaling, score: Floats, unseen: dict[str, int], totals: Totals
) -> list[pl.Series]:
    for name, loans in unseen.items():
        totals.unseen_levels[name] = totals.unseen_levels.get(name, 0) + loans
    return _columns(champion, scaling.pd(score), score)


def _columns(champion: Version, pd: Floats, score: Floats) -> list[pl.Series]:
    through_the_cycle = probability(log_odds(pd) + champion.card.get("through_the_cycle_shift", 0.0))
    model = _name_column("model", champion, len(pd))
    return [pl.Series("pd", pd), pl.Series("score", score), model, pl.Series("pd_ttc", through_the_cycle)]


def _unscored(loans: int) -> list[pl.Series]:
    types = {"pd": pl.Float64, "score": pl.Float64, "model": pl.String, "pd_ttc": pl.Float64}
    return [pl.Series(name, [None], dtype).new_from_index(0, loans) for name, dtype in types.items()]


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
