"""A live run's place in its topics, stored with each checkpoint."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import asdict, dataclass, field
from datetime import date
from typing import Any

from connectors.errors import InputError
from connectors.kafka.cluster import Partition

_VERSION = 2
_BY_PARTITION = ("offsets", "score_ends")
_DAYS = ("day", "declared")


@dataclass
class Bookmark:
    #: The run's own consumer group and transactional id.
    name: str
    #: How many of the stored scores are known to need no sending.
    sent: int
    offsets: dict[Partition, int] = field(default_factory=dict)
    #: The clock's day, the latest as-of date that a publisher has declared, and what the partitions' dates have said.
    day: date | None = None
    declared: date | None = None
    watermark: dict[str, Any] | None = None
    #: Which features are categorical, those of loans that still wait for their tick included.
    kinds: dict[str, bool] = field(default_factory=dict)
    #: The topics that have held Debezium's envelopes, where a tombstone is no fault.
    captured: list[str] = field(default_factory=list)
    #: The files of the snapshots that wait for their month; None until a snapshot has come.
    snapshots: list[str] | None = None
    #: The id of each topic that the run has written to.
    outputs: dict[str, str | None] = field(default_factory=dict)
    #: On the scores topic, the offsets before which every score is this folder's own.
    score_ends: dict[Partition, int] = field(default_factory=dict)
    #: Why the last process failed, if nearly all of its messages were rejected.
    refusal: str | None = None
    #: What run.json says of the topics.
    notes: dict[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        data = asdict(self)
        data |= {key: {str(partition): at for partition, at in getattr(self, key).items()} for key in _BY_PARTITION}
        return {"version": _VERSION} | data | {key: data[key] and data[key].isoformat() for key in _DAYS}

    @classmethod
    def from_dict(cls, stored: dict[str, Any], topic: str) -> Bookmark:
        """The first version had one `topic`, and knew its partitions by their numbers."""
        data = deepcopy(stored)
        if (version := data.pop("version", 1)) > _VERSION:
            raise InputError("This run was stored by a later release. Upgrade vintage-engine to resume it.")
        if version == 1:

            def named(by_number: dict[str, Any]) -> dict[str, Any]:
                return {f"{topic}/{number}": value for number, value in by_number.items()}

            data["offsets"] = named(data["offsets"])
            data["watermark"] = {key: named(own) for key, own in data["watermark"].items()}
        for key in data.keys() & _BY_PARTITION:
            data[key] = {Partition.parse(name): at for name, at in data[key].items()}
        data |= {key: date.fromisoformat(data[key]) for key in _DAYS if data.get(key)}
        return cls(**data)
