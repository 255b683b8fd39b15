"""The settings of `engine validate`."""

from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from engine.core.settings.base import Listed
from engine.core.settings.learning import LEARNERS, AnyLearner, LearningSettings
from engine.core.settings.source import SourceSettings

DEFAULT_ENTRANTS = ("scorecard", "logistic", "forest", "lightgbm")

_OneOrMany = BeforeValidator(lambda value: [value] if hasattr(value, "fit") else value)


class ComparisonSettings(LearningSettings, SourceSettings):
    """What `engine validate` and `engine tune` share."""

    UNUSED: ClassVar[tuple[str, ...]] = ("workout",)

    cluster: str | None = Field(
        None, title="ADDRESS", description="Spread the fits over a Dask cluster: its scheduler's address, or 'local'."
    )


class ValidateSettings(ComparisonSettings):
    learner: Annotated[tuple[AnyLearner, ...], Listed, _OneOrMany] = Field(
        (),
        title="NAME,NAME",
        description=f"The learners to rank, of: {', '.join(LEARNERS)}, or package.module:Class.  "
        f"[default: {','.join(DEFAULT_ENTRANTS)}]",
    )
    cutoff: float | None = Field(
        None,
        gt=0,
        lt=1,
        title="PD",
        description="The confusion matrix flags PDs from here.  [default: the default rate]",
    )

    @property
    def entrants(self) -> tuple[Any, ...]:
        unlisted = [candidate for candidate in self.candidates if candidate not in self.learner]
        return (*self.learner, *unlisted) or DEFAULT_ENTRANTS
