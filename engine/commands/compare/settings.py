"""The settings of `engine compare`."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from engine.core.settings.base import Listed
from engine.core.settings.learning import AnyLearner
from engine.core.settings.lgd import LossSettings
from engine.core.settings.run import POLICIES, LoopSettings, known_policy
from engine.core.settings.source import SourceSettings

Months = Annotated[int, Field(ge=1, le=1200)]


class _Headline(SourceSettings):
    policies: Annotated[tuple[Annotated[Any, BeforeValidator(known_policy)], ...], Listed] = Field(
        POLICIES, min_length=1, title="A,B", description="The policies to compare; your own as package.module:Class."
    )
    windows: Annotated[tuple[Months, ...], Listed] = Field(
        (), title="MONTHS,MONTHS", description="Try stm with each; without stm, every policy that has a window."
    )
    learners: Annotated[tuple[AnyLearner, ...], Listed] = Field(
        (), title="NAME,NAME", description="Try each policy with each of these learners, in place of --learner."
    )
    outcome_months: Annotated[tuple[Months, ...], Listed] = Field(
        (12, 24, 36, 48, 60),
        max_length=20,
        title="MONTHS,MONTHS",
        description="The outcome windows on which scores are judged, besides the horizon.",
    )
    look_ahead: bool = Field(
        False, description="Add the unattainable figures of a back-test that does not wait for outcomes."
    )
    cluster: str | None = Field(
        None, title="ADDRESS", description="Run the contenders on a Dask cluster: its scheduler's address, or 'local'."
    )
    out: Path | None = Field(
        None, title="DIR", description="The comparison's folder.  [default: a new one under runs/]"
    )
    report: bool = Field(True, description="Write report.html into the folder.")


class CompareSettings(LoopSettings, _Headline):
    #: The settings that may change when a comparison resumes.
    OPERATIONAL: ClassVar[tuple[str, ...]] = ("out", "report", "cluster", "accept", "max_rejected")
    UNUSED = ("workout", "exposure", *LossSettings.model_fields)

    @model_validator(mode="after")
    def _comparable(self) -> Self:
        if self.learners and self.candidates:
            raise ValueError("--learners compares learners and --candidates chooses among them. Give only one.")
        if self.approve == "manual":
            raise ValueError("Nobody is there to approve a model in a comparison. Give --approve auto or always.")
        return self
