"""The settings of `engine init`."""

from pydantic import Field

from engine.core.settings.reading import ReadingSettings


class InitSettings(ReadingSettings):
    """A column that is named here is not guessed."""

    id: str | None = Field(None, title="COLUMN", description="The loan's id.  [default: a guess]")
    originated: str | None = Field(None, title="COLUMN", description="The date of origination.  [default: a guess]")
    defaulted: str | None = Field(None, title="COLUMN", description="The date of default.  [default: a guess]")
    period: str | None = Field(None, title="COLUMN", description="The date of a tape's row.  [default: a guess]")
    bad: str | None = Field(None, title="COLUMN", description="A flag for a bad loan.  [default: a guess]")
