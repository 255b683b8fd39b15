"""The settings of `engine drift`."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from engine.core.settings.base import Folded
from engine.core.settings.shift import MIN_EFFECT
from engine.core.settings.source import SourceSettings


class DriftSettings(SourceSettings):
    UNUSED = ("accept", "workout")

    outcome: Annotated[Literal["default", "lgd", "none"], Folded] = Field(
        "default", description="The outcome to test. With lgd, only loans that have one are compared."
    )
    window: int = Field(12, ge=1, le=1200, title="MONTHS", description="With one table: the length of a window.")
    every: int | None = Field(
        None,
        ge=1,
        le=1200,
        title="MONTHS",
        description="With one table: the step between windows.  [default: the window]",
    )
    against: Annotated[Literal["previous", "first"], Folded] = Field(
        "previous", description="With one table: the window that each is compared with."
    )
    autoencoder: bool = Field(False, description="Also test an autoencoder's embedding of the features.")
    alpha: float = Field(0.01, gt=0, lt=1, title="P", description="The significance level of each family of tests.")
    min_effect: float = Field(MIN_EFFECT, ge=0, title="PSI", description="The least shift of the features that counts.")
    min_outcome_effect: float = Field(
        0.2,
        ge=0,
        title="SIZE",
        description="The least shift of the outcome that counts: log-odds, or standard deviations of LGD.",
    )
    fail_on_drift: bool = Field(
        False, description="Exit with status 1 on a shift; with one table, in its latest window."
    )
    page: Path | None = Field(
        None, title="FILE", description="Write an HTML page with the results and a picture by year."
    )
    picture: Annotated[Literal["pca", "umap"], Folded] = Field("pca", description="How the page draws the loans.")
