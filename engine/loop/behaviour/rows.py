"""A tape's periods through the behavioural loop. It does no I/O."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from connectors.tables import match_columns
from engine.core.protocols import Floats
from engine.core.settings.run import RunSettings
from engine.loop.behaviour.calibration import calibrated_by_arrears
from engine.loop.behaviour.history import DERIVED, History
from engine.loop.behaviour.points import quick_scores
from engine.loop.behaviour.sample import RowSample
from engine.loop.book.ledger import Ledger
from engine.loop.loop import Loop
from engine.loop.tape.book import TapeBook
from engine.loop.tape.period import Period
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
    """A period's rows, which of them are of open loans, and the model in force."""

    rows: pl.DataFrame
    features: pl.DataFrame
    champion: Version | None

    def shards(self, count: int) -> list[OpenRows]:
        """The rows, split by loan, with only the features that the model reads."""
        assert self.champion
        features = self.features[list(match_columns(self.features.columns, Inputs([self.champion]).kinds).values())]
        masks = (self.rows["loan"] % count == number for number in range(count))
        return [
            OpenRows(self.rows.filter(own), features.filter(own) if features.width else features, self.champion)
            for own in masks
        ]

    def in_order(self, of_shards: Sequence[pl.DataFrame]) -> pl.DataFrame:
        """The scores of all the `shards`, in the order of the rows."""
        shard = (self.rows.filter(state="open")["loan"] % len(of_shards)).to_numpy()
        return pl.concat(of_shards)[shard.argsort(kind="stable").argsort()]

    def scores(self) -> pl.DataFrame:
        rows = self.rows
        if not self.champion or not rows.height:
            rows = rows.with_columns(pl.lit(None, SCHEMA[name]).alias(name) for name in ("pd", "score", "model"))
        else:
            pd, score = self._scored(self.champion)
            rows = rows.with_columns(pd=pd, score=score, model=pl.lit(self.champion.name))
        return rows.filter(pl.col("state") == "open").select(*SCHEMA)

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
        self.loop, self.history = loop, History()
        self.sample = RowSample(loop.settings.horizon, loop.settings.seed)
        loop.manager.calibrate = calibrated_by_arrears
        # These move as a book ages, whatever its risk. Arrears have an alarm of their own.
        loop.monitor.unwatched = DERIVED

    def take(self, period: Period, book: TapeBook, applications: Ledger) -> OpenRows | None:
        """Learn from a period. Return its rows for scoring, if scoring has begun."""
        loop, settings = self.loop, self.loop.settings
        loop.start = loop.start or add_months(period.month, settings.horizon + _FIRST_WINDOW)
        loop.advance(period.month)
        champion, features = loop.manager.champion, self.history.features(period, book.loans)
        first = len(loop.ledger)
        for entered in loop.accept(self.sample.events(period, features, book, applications)):
            self.sample.keep_loans_together(loop.ledger, first, entered.loans["loan_id"])
        if champion or (settings.start and period.month >= settings.start):
            return OpenRows(period.snapshots["loan", "loan_id", "date", "state"], features, champion)
        return None

    def frames(self) -> dict[str, pl.DataFrame]:
        return self.history.frames() | self.sample.frames()

    def restore(self, frames: Mapping[str, pl.DataFrame], row_ids: pl.Series) -> None:
        """After the loop's own. `row_ids` are its ledger's."""
        self.history.restore(frames)
        self.sample.restore(frames)
        self.sample.keep_loans_together(self.loop.ledger, 0, row_ids)
