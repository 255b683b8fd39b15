"""The settings of `engine serve`."""

from pathlib import Path

from pydantic import Field

from engine.core.settings.kafka import ConsumerSettings
from engine.core.settings.reading import ReadingSettings
from engine.core.settings.score import ScoreSettings

TOKEN = "ENGINE_SERVE_TOKEN"


class ServeSettings(ScoreSettings):
    UNUSED = (
        *ConsumerSettings.model_fields,
        *ReadingSettings.model_fields,
        *("id", "keep", "max_rejected", "out_table", "if_exists", "originated", "period", "send_as", "schema_registry"),
    )

    host: str = Field(
        "127.0.0.1", min_length=1, title="HOST", description=f"Listen here. Any but loopback needs a token in {TOKEN}."
    )
    port: int = Field(8000, ge=0, le=65_535, title="N", description="Listen on this port; 0 takes a free one.")
    allow_anonymous: bool = Field(False, description="Serve other machines with no token.")
    log: Path | None = Field(None, title="FILE", description="Add each request and its answer to this JSON Lines file.")
    refresh: float = Field(1, ge=0.001, le=3_600, title="SECONDS", description="How often to look for a new champion.")
    max_bytes: int = Field(1_000_000, ge=100, le=10**9, title="N", description="The longest request.")
    max_loans: int = Field(1_000, ge=1, le=10**6, title="N", description="The most loans in one request.")
