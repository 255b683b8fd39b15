"""The settings of `engine simulate`."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from engine.core.settings.base import Folded, Settings


class SimulateSettings(Settings):
    out: Path = Field(title="DIR", description="The folder to write the book to, as a vintage store.")
    tape: bool = Field(False, description="Write a tape: a row for each open loan in each month, with its arrears.")
    loans: int = Field(200_000, title="N", description="How many loans to simulate.")
    seed: int = Field(0, title="N", description="The same seed gives the same book.")
    drift: Annotated[Literal["crisis", "stable", "abrupt", "gradual", "recurring", "doubling"], Folded] = Field(
        "crisis", description="What changes over the book's life."
    )
    default_rate: float | None = Field(
        None, title="SHARE", description="The 12-month default rate before any change.  [default: 0.01; crisis 0.0041]"
    )
    years: int | None = Field(None, title="N", description="Years of loans, from 1999.  [default: to March 2013]")
