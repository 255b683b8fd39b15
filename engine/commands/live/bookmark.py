"""A live run's place in its topic, stored with each checkpoint."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import date
from typing import Any

from engine.commands.live.watermark import Watermark


@dataclass
class Bookmark:
    #: The run's own consumer group and transactional id.
    name: str
    #: How many of the stored scores are known to need no sending.
    sent: int
    offsets: dict[int, int] = field(default_factory=dict)
    mark: Watermark = field(default_factory=Watermark)
    #: Which features are categorical, those of loans that still wait for their tick included.
    kinds: dict[str, bool] = field(default_factory=dict)
    #: The latest as-of date that a publisher has declared.
    declared: date | None = None

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "sent": self.sent,
            "offsets": {str(partition): offset for partition, offset in self.offsets.items()},
            "watermark": self.mark.to_dict(),
            "kinds": dict(self.kinds),
            "declared": self.declared and self.declared.isoformat(),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Bookmark:
        offsets = {int(partition): offset for partition, offset in data["offsets"].items()}
        declared = data["declared"] and date.fromisoformat(data["declared"])
        return cls(data["name"], data["sent"], offsets, Watermark(data["watermark"]), dict(data["kinds"]), declared)
