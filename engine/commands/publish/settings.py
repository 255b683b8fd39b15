"""The settings of `engine publish`."""

from pathlib import Path

from pydantic import Field

from engine.core.settings.kafka import KafkaSettings
from engine.core.settings.source import FirstDay, SourceSettings


class PublishSettings(KafkaSettings, SourceSettings):
    KEEPS_PROTECTED = True

    partitions: int | None = Field(
        None, ge=1, le=10_000, title="N", description="The partitions of a new topic.  [default: the broker's]"
    )
    since: FirstDay = Field(None, title="DATE", description="Leave out earlier events, such as a warm start's.")
    rate: float | None = Field(None, gt=0, title="N", description="Events to send a second.  [default: full speed]")
    rejected: Path | None = Field(
        None, title="FILE", description="Write the rows that are not sent here, as JSON Lines."
    )
