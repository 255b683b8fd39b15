"""Settings as TOML."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Any

import tomli_w


def to_toml(table: Mapping[str, Any]) -> str:
    rules = table.get("rules") or {}
    if any(isinstance(rule, Mapping) for rule in rules.values()):
        # Rules are checked in order, and TOML puts tables last: so if one rule is a table, all are.
        table = {**table, "rules": {name: {"check": r} if isinstance(r, str) else r for name, r in rules.items()}}
    return re.sub(r"[^ -~\n]", lambda found: _visible(found[0]), tomli_w.dumps(_plain(table)))


def quoted(text: str) -> str:
    """A TOML string on one line, which is safe in a comment too."""
    return to_toml({"key": text}).removeprefix("key = ").rstrip()


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _plain(entry) for name, entry in value.items() if entry is not None}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return value if isinstance(value, int | float | date) else str(value)


def _visible(character: str) -> str:
    code = 0xFFFD if 0xD800 <= ord(character) <= 0xDFFF else ord(character)
    return character if character.isprintable() else f"\\u{code:04X}" if code <= 0xFFFF else f"\\U{code:08X}"
