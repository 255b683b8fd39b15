"""The section of a page that says how to get the same result again."""

import shlex
from collections.abc import Mapping
from typing import Any

from engine.core.settings.base import Settings
from engine.core.settings.writing import to_toml
from engine.html.blocks import Section, code, note
from engine.store.stored_settings import as_stored

_ALWAYS_STATED = ("policy", "policies", "horizon", "seed")
_NEVER_STATED = ("out", "report", "cluster", "tls_ca", "tls_cert", "tls_key")


def reproduction(manifest: Mapping[str, Any], command: str, defaults: Settings, by_hand: bool = False) -> Section:
    """The command, and the settings that differ from `defaults`. `by_hand`: a person has chosen a model."""
    source, usual = manifest["source"], as_stored(defaults)
    settings = {
        name: value
        for name, value in manifest["settings"].items()
        if name in _ALWAYS_STATED or (value != usual.get(name) and name not in _NEVER_STATED)
    }
    kind = source_kind(source)
    argument = {"simulated": [], "sha256": [source["name"]], "kafka": ["kafka://HOST:PORT/TOPIC"]}.get(kind, ["TABLE"])
    text = (
        f"Run by Vintage Engine {manifest['engine']} on {source['name']}. Save these settings as run.toml; all "
        "others are that release's defaults."
    )
    blocks = [
        note(text),
        code(to_toml(settings)),
        code(shlex.join(["engine", command, *argument, "--config", "run.toml"])),
    ]
    if by_hand:
        blocks.append(note("People's approvals and rollbacks are not settings: they would have to be given again."))
    if kind not in ("", "simulated"):
        blocks.append(note(f"The source's fingerprint: {source['fingerprint']}"))
    return Section("To reproduce this", blocks)


def source_kind(source: Mapping[str, str]) -> str:
    """How its fingerprint begins. The source of a temporary run has none."""
    return source.get("fingerprint", "").partition(":")[0]
