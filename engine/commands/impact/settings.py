"""The settings of `engine impact`."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from engine.core.settings.base import Names
from engine.core.settings.decisions import Bands, Fraction, TermsSettings


class ImpactSettings(TermsSettings):
    models: Names = Field(
        (), title="OLD,NEW", description="Two models to set against each other.  [default: the last two champions]"
    )
    min_group: int = Field(100, ge=1, title="N", description="A group of fewer effective loans is not judged.")
    assumed_lgd: Fraction = Field(
        None,
        gt=0,
        le=1,
        title="SHARE",
        description="The loss of a default whose own is not known.  [default: the mean of those known, or 45%]",
    )
    #: By protected column of numbers, the values at which a new group begins.
    protected_bands: Bands = Field({})
    page: Path | None = Field(None, title="FILE", description="Write the page here.  [default: impact.html in RUN]")

    @model_validator(mode="after")
    def _two_models(self) -> Self:
        if len(self.models) not in (0, 2):
            raise ValueError("--models takes two names, such as m0003,m0012.")
        return self
