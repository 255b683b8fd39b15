"""The settings of loss given default: in a run, and in `engine lgd`."""

import datetime
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, model_validator

from engine.core.settings.base import Folded, Listed, Settings, folded
from engine.core.settings.source import HistorySettings, LoanColumns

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
        if values.get("lgd_learner") is None and folded(values.get("lgd_ensemble", "single")) != "single":
            return values | {"lgd_learner": "lightgbm"}
        return values


class EnsembleSettings(Settings):
    members: int = Field(10, ge=1, le=1000, title="N", description="The number of bags or feature subsets.")
    sample_share: float = Field(0.6, gt=0, lt=1, title="SHARE", description="The share of the loans in each bag.")
    feature_share: float = Field(0.7, gt=0, le=1, title="SHARE", description="The share of features in each subset.")
    clusters: int = Field(5, ge=1, le=1000, title="N", description="The number of K-Means clusters.")


class DefaultsSettings(HistorySettings):
    """How to read a table of defaults to learn from."""

    age: bool = Field(True, description="Use the loan's age at default as a feature, where both dates are given.")
    calendar: bool = Field(False, description="Use the dates of default and of origination as features.")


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
