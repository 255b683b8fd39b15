"""A tape's periods through the behavioural loop. It does no I/O."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from connectors.events import Events
from connectors.tables import match_columns
from engine.core.protocols import Floats
from engine.core.settings.run import RunSettings
from engine.loop.behaviour.calibration import calibrated_by_arrears
from engine.loop.behaviour.history import DERIVED
from engine.loop.behaviour.points import quick_scores
from engine.loop.behaviour.sample import loan_ids
from engine.loop.book.index import ABSENT, digests
from engine.loop.book.ledger import Ledger
from engine.loop.book.sampling_hash import LOAN_BITS, sampling_hashes
from engine.loop.loop import Loop
from engine.models.scorecard.table import PointsTable
from engine.models.scoring.columns import scores_of
from engine.models.scoring.inputs import Inputs
from engine.models.version import Version
from policies.months import add_months

SCHEMA = pl.Schema({"loan_id": pl.String, "date": pl.Date, "pd": pl.Float64, "score": pl.Float64, "model": pl.String})
# Every period holds the whole book, so the first model need not wait for a year of them to mature.
_FIRST_WINDOW = 3
_AT_A_TIME = 2**16


def loop_settings(settings: RunSettings) -> RunSettings:
    """Those of the behavioural loop. Its rows' features are chosen already, and it has no loss model."""
    own: dict[str, Any] = {
        "behavioural": False,
        "cluster": None,
        "warm_start": None,
        "outcome_rules": 2,
        "indeterminate": None,
    }
    own |= {"accept": (*settings.accept, *DERIVED), "features": (), "lgd_learner": None, "exposure": None}
    # Cut-offs, grades and guards are for applications.
    own |= dict.fromkeys(("cut_off", "cut_off_share", "grades", "max_acceptance_change", "max_impact_drop"))
    return settings.model_copy(update=own)


def prepared(features: pl.DataFrame, version: Version) -> pl.DataFrame:
    """As the model reads them. As for an application, an absent column or a word among numbers costs no score."""
    inputs = Inputs([version])
    inputs.any_words = True
    absent = inputs.kinds.keys() - match_columns(features.columns, inputs.kinds).keys()
    return inputs.prepare(features.with_columns(pl.lit(None, pl.Float64).alias(name) for name in absent))[0]


@dataclass(frozen=True)
class OpenRows:
    """A period's rows, which say whether each loan is open, and their features."""

    rows: pl.DataFrame
    features: pl.DataFrame

    def scores(self, champion: Version | None) -> pl.DataFrame:
        is_open = self.rows["state"] == "open"
        rows = self.rows["loan_id", "date"].filter(is_open)
        if not champion or not rows.height:
            return rows.with_columns(pl.lit(None, SCHEMA[name]).alias(name) for name in ("pd", "score", "model"))
        pd, score = (pl.Series(each).filter(is_open) for each in self._scored(champion))
        return rows.with_columns(pd=pd, score=score, model=pl.lit(champion.name))

    def _scored(self, version: Version) -> tuple[Floats, Floats]:
        model, features = version.model, self.features if self.features.width else pl.DataFrame(height=self.rows.height)
        if isinstance(model, PointsTable) and not Inputs([version]).preparation:
            score = quick_scores(model, features, lambda own: prepared(own, version))
            return model.scaling.pd(score), score
        pd, scores, _ = zip(
            *(scores_of(model, prepared(own, version)) for own in features.iter_slices(_AT_A_TIME)), strict=True
        )
        return np.concatenate(pd), np.concatenate(scores)


class Behaviour:
    def __init__(self, loop: Loop) -> None:
        self.loop = loop
        loop.manager.calibrate = calibrated_by_arrears
        loop.manager.trainer.behavioural = True
        # A row has about twice the features of an application, and a large book has millions of rows.
        loop.strata.largest = 1 / 3
        # These move as a book ages, whatever its risk. Arrears have an alarm of their own.
        loop.monitor.unwatched = loop.manager.trainer.unwatched = DERIVED

    def open_month(self, month: date) -> bool:
        """Settle the model for a period, from the earlier ones alone. Say whether scoring has begun."""
        loop, settings = self.loop, self.loop.settings
        loop.start = loop.start or add_months(month, settings.horizon + _FIRST_WINDOW)
        loop.advance(month)
        return bool(loop.manager.champion or (settings.start and month >= settings.start))

    def learn(self, drawn: Events, applications: Ledger) -> None:
        """Take a period's sample. A row weighs as much more as its loan does."""
        row, own = applications.index.find(digests(loan_ids(drawn.loans["loan_id"]))), np.ones(drawn.loans.height)
        own[row != ABSENT] = applications["weight"].take(row[row != ABSENT])
        first = len(self.loop.ledger)
        for entered in self.loop.accept(replace(drawn, loans=drawn.loans.with_columns(pl.col("weight") * own))):
            self.keep_loans_together(first, entered.loans["loan_id"])

    def keep_loans_together(self, first: int, row_ids: pl.Series) -> None:
        """A hash's last byte splits the ledger for cross-fitting. From its row `first` on, make that the loan's."""
        if len(row_ids):
            hashes = self.loop.ledger["sampling_hash"][first : first + len(row_ids)]
            hashes ^= (hashes ^ sampling_hashes(loan_ids(row_ids), self.loop.settings.seed)) & LOAN_BITS
