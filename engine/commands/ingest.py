"""The settings of `engine ingest`."""

from pathlib import Path

from pydantic import Field

from engine.core.settings.base import Settings


class IngestSettings(Settings):
    out: Path = Field(title="STORE", description="The vintage store to create, or to bring up to date.")
    days_past_due: int = Field(90, title="DAYS", description="A loan this far behind is in default; a multiple of 30.")
    ignore_covid_forbearance: bool = Field(
        False, description="Payments missed under COVID forbearance make no default. By default they do."
    )
    loss_lag: int = Field(3, title="MONTHS", description="How long after a disposal its loss counts as known.")
    history: bool = Field(False, description="Keep every monthly row too. The store then runs as a tape.")
    cluster: str | None = Field(
        None, title="ADDRESS", description="Read the quarters on a Dask cluster: its scheduler's address, or 'local'."
    )


class FannieSettings(IngestSettings):
    loss_lag: int = Field(0, title="MONTHS", description="How long after a disposal its loss counts as known.")
