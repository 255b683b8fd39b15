"""A batch of loans' scores, as the run folder and the scores topic hold them."""

import numpy as np
import polars as pl

from connectors.tables import match_columns
from engine.journal import Totals, Version
from engine.ledger.features import FeatureStore
from engine.scorecard.bins import numbers_of
from engine.scorecard.logistic import log_odds, probability
from engine.scorecard.scaling import Scaling
from engine.scorecard.table import PointsTable


def pd_columns(champion: Version | None, features: FeatureStore, rows: slice, totals: Totals) -> list[pl.Series]:
    """`pd`, `score`, `model` and `pd_ttc`, the through-the-cycle PD: null when there is no model."""
    count = rows.stop - rows.start
    pd = score = through_the_cycle = np.full(count, np.nan)
    if champion:
        if isinstance(champion.model, PointsTable):
            score, unseen = champion.model.score_arrays(features.arrays(rows, champion.model.features), count)
            pd = champion.model.scaling.pd(score)
            for name, loans in unseen.items():
                totals.unseen_levels[name] = totals.unseen_levels.get(name, 0) + loans
        else:
            pd = champion.model.predict(features.take(rows))
            score = Scaling().score(pd)
        through_the_cycle = probability(log_odds(pd) + champion.card.get("through_the_cycle_shift", 0.0))
    return [
        pl.Series("pd", pd, nan_to_null=not champion),
        pl.Series("score", score, nan_to_null=not champion),
        _name_column("model", champion, count),
        pl.Series("pd_ttc", through_the_cycle, nan_to_null=not champion),
    ]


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
    return pl.Series(name, [version and version.name], dtype=pl.String).new_from_index(0, rows)
