"""The settings of loss given default: in a run, and in `engine lgd`."""

import datetime
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, model_validator

from engine.settings.base import Folded, Listed, Names, Settings
from engine.settings.reading import ReadingSettings

Learner = Literal["linear", "svr", "neighbours", "network", "forest", "lightgbm"]
Ensemble = Literal[
    "single",
    "average",
    "bagging",
    "feature-subsets",
    "kmeans-distance",
    "bagging-distance",
    "meta-des",
    "feature-range",
]
LEARNERS: tuple[Learner, ...] = get_args(Learner)
ENSEMBLES: tuple[Ensemble, ...] = get_args(Ensemble)
Seed = Annotated[int, Field(ge=0, lt=2**32, title="N", description="The seed of every random choice.")]


class RecencySettings(Settings):
    lgd_half_life: float | None = Field(
        None, ge=1, title="MONTHS", description="Halve a workout's weight in the LGD model with each such period."
    )


class LossSettings(RecencySettings):
    lgd_learner: Annotated[Learner | None, Folded] = Field(
        None, description="Model loss given default with this learner."
    )
    lgd_ensemble: Annotated[Ensemble, Folded] = Field(
        "single", description="The ensemble of LGD learners: of lightgbm unless --lgd-learner names another."
    )

    @model_validator(mode="before")
    @classmethod
    def _ensemble_implies_a_learner(cls, values: Any) -> Any:
        if values.get("lgd_learner") is None and values.get("lgd_ensemble", "single") != "single":
            return values | {"lgd_learner": "lightgbm"}
        return values


class EnsembleSettings(Settings):
    members: int = Field(10, ge=1, le=1000, title="N", description="The number of bags or feature subsets.")
    sample_share: float = Field(0.6, gt=0, lt=1, title="SHARE", description="The share of the loans in each bag.")
    feature_share: float = Field(0.7, gt=0, le=1, title="SHARE", description="The share of features in each subset.")
    clusters: int = Field(5, ge=1, le=1000, title="N", description="The number of K-Means clusters.")


class LoanColumns(ReadingSettings):
    """The columns that a model needs besides its features. One left out is looked for under its default name."""

    id: str | None = Field(None, title="COLUMN", description="The loan's identifier.  [default: loan_id]")
    originated: str | None = Field(None, title="COLUMN", description="The date of origination.  [default: originated]")
    defaulted: str | None = Field(None, title="COLUMN", description="The date of default.  [default: defaulted]")
    lgd: str | None = Field(None, title="COLUMN", description="The loss, as a share of exposure.  [default: lgd]")
    weight: str | None = Field(None, title="COLUMN", description="The sample weight.  [default: weight]")
    max_rejected: float = Field(0.05, ge=0, le=1, title="SHARE", description="Stop if more of a table is rejected.")


class DefaultsSettings(LoanColumns):
    """How to read a table of defaults to learn from."""

    resolved: str | None = Field(None, title="COLUMN", description="The date the workout ended.  [default: resolved]")
    closed: str | None = Field(None, title="COLUMN", description="The closing date: not a feature.  [default: closed]")
    censored: str | None = Field(None, title="COLUMN", description="Another date to leave out.  [default: censored]")
    workout: int = Field(
        0, ge=0, le=480, title="MONTHS", description="With no --resolved, a loss is known this long after the default."
    )
    ignore: Names = Field((), title="A,B", description="Columns that are not features.")
    categorical: Names = Field((), title="A,B", description="Numeric columns that hold codes.")
    age: bool = Field(True, description="Use the loan's age at default as a feature, where both dates are given.")
    calendar: bool = Field(False, description="Use the dates of default and of origination as features.")
    seed: Seed = 0


class ApplySettings(LoanColumns):
    default_on: datetime.date | None = Field(
        None, title="DATE", description="For a model that uses dates: when loans yet to default would do so."
    )


class FitSettings(EnsembleSettings, LossSettings, DefaultsSettings):
    pass


class CompareSettings(EnsembleSettings, RecencySettings, DefaultsSettings):
    learners: Annotated[tuple[Annotated[Learner, Folded], ...], Listed] = Field(
        LEARNERS, min_length=1, title="A,B", description="The learners to compare."
    )
    ensembles: Annotated[tuple[Annotated[Ensemble, Folded], ...], Listed] = Field(
        ENSEMBLES, title="A,B", description="The ensembles to compare. Each learner is also tried alone."
    )
    folds: int = Field(5, ge=1, le=100, title="N", description="The number of forward folds.")
