"""What a command that reads a run goes by, unless it is told otherwise."""

from collections.abc import Sequence
from typing import Any

from connectors.errors import InputError
from connectors.tables import match_columns
from engine.core.settings.source import SourceSettings
from engine.models.version import Version
from engine.store.reader import RunReader

_AMOUNT_NAMES = ("amount", "loan_amount", "loan_amnt", "original_upb", "exposure", "principal")


def chosen_versions(
    run: RunReader, names: Sequence[str] | None, flag: str = "--versions"
) -> tuple[Version, Version] | None:
    """By default, the model that the last rebuild replaced, and the one in force."""
    if not names:
        earlier = [name for name in run.manifest["predecessors"] if name != run.manifest["champion"]]
        earlier = earlier or [each["replaces"] for each in run.decisions if each.get("replaces")]
        return (run.version(earlier[-1]), run.version()) if earlier else None
    old, new = map(run.version, names)
    for version in (old, new):
        if version.model.kind == "lgd":
            raise InputError(f"{version.name} is a loss model. Give {flag} two PD models.")
    return old, new


def source_settings(run: RunReader) -> dict[str, Any]:
    """The settings with which the run read its source."""
    return {name: value for name, value in run.settings.items() if name in SourceSettings.model_fields}


def amount_column(run: RunReader) -> str | None:
    """The feature that holds the amount lent: the run's --exposure, or one with a usual name for it."""
    wanted = [run.settings["exposure"]] if run.settings.get("exposure") else _AMOUNT_NAMES
    numeric = [name for name, kind in run.manifest["features"].items() if kind == "numeric"]
    return next(iter(match_columns(numeric, wanted).values()), None)
