"""A run's settings as stored: what a resumed run must keep, and what a warm start inherits."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import orjson

from connectors.errors import InputError
from engine.core.settings.base import Settings, flag
from engine.core.settings.decisions import DecisionSettings
from engine.core.settings.run import LoopSettings, RunSettings
from engine.core.settings.source import SourceSettings
from engine.store.folder import damage_named, read_manifest
from engine.store.transaction import MANIFEST

# These give the ledger's contents their meaning, so a run that continues from it cannot change them.
_BINDING = (
    *("horizon", "tick", "seed", "start", "days_past_due", "indeterminate"),
    *("ratios", "drop", "outcome_rules", "protected"),
)
_INHERITED = ({*LoopSettings.model_fields, *DecisionSettings.model_fields} - SourceSettings.model_fields.keys()) | {
    *("policy", "horizon", "seed", "categorical", "features", "accept", "outcome_rules"),
    *("days_past_due", "missed_periods", "behavioural"),
}
_OBJECT = "python object: "


def as_stored(settings: Settings) -> dict[str, Any]:
    options = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_PASSTHROUGH_DATACLASS
    return orjson.loads(orjson.dumps(dict(settings), default=_described, option=options))


def _described(value: Any) -> str:
    if isinstance(value, Path):
        return str(value)
    if type(value).__repr__ is object.__repr__:
        return f"{_OBJECT}{type(value).__qualname__}({getattr(value, '__dict__', '')})"
    return _OBJECT + " ".join(repr(value).split())


def stored_rules(stored: dict[str, Any]) -> int:
    """The --outcome-rules of a run. One that does not say was made under the first."""
    return int(stored.get("outcome_rules", 1))


def _up_to_date(stored: dict[str, Any]) -> dict[str, Any]:
    """Stored settings, with the defaults of their own release written out where today's differ."""
    if "outcome_rules" in stored:
        return stored
    tested = stored.get("policy") == "hybrid" and stored.get("approve") is None
    return stored | {"outcome_rules": 1} | ({"approve": "auto"} if tested else {})


def refuse_changes(stored: dict[str, Any], settings: RunSettings, folder: Path, names: Sequence[str] = ()) -> None:
    """A setting that the folder does not know is newer than it, and was at its default."""
    stored, now, defaults = _up_to_date(stored), as_stored(settings), as_stored(RunSettings())
    names = names or [name for name in now if name not in RunSettings.OPERATIONAL]
    changes = [
        f"{flag(name)} was {was!r}, and is now {now[name]!r}"
        for name in names
        if (was := stored.get(name, defaults[name])) != now[name]
    ]
    if changes:
        raise InputError(
            f"{folder} holds a run with other settings: {'; '.join(changes)}. "
            "Keep them, or start a run of its own with a new --out."
        )


def inherited(settings: RunSettings, from_topic: bool) -> RunSettings:
    """The settings given; for a warm start, the history's for how the loop works; and a stored run's rules."""
    if settings.out and (settings.out / MANIFEST).is_file():
        with damage_named(settings.out):
            own = _up_to_date(read_manifest(settings.out)["settings"])
        lasting: dict[str, Any] = {"outcome_rules": stored_rules(own)}
        if lasting["outcome_rules"] == 1 and own.get("approve") == "auto":
            lasting["approve"] = "auto"
        settings = settings.model_copy(
            update={name: lasting[name] for name in lasting.keys() - settings.model_fields_set}
        )
    if settings.warm_start is None:
        return settings
    with damage_named(settings.warm_start):
        stored = _up_to_date(read_manifest(settings.warm_start)["settings"])
    given = {name: getattr(settings, name) for name in settings.model_fields_set}
    kept = {
        name: stored[name]
        for name in (_INHERITED | ({"ignore"} if from_topic else set())) & stored.keys() - given.keys()
    }
    if given.keys() & (cut_offs := {"cut_off", "cut_off_share"}):
        kept = {name: value for name, value in kept.items() if name not in cut_offs}
    for name, value in kept.items():
        if _OBJECT in str(value):
            raise InputError(f"The run in {settings.warm_start} was given '{name}' from Python. Give it again.")
    settings = RunSettings.load(**kept | given)
    refuse_changes(stored, settings, Path(given["warm_start"]), _BINDING)
    return settings
