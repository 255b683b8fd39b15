"""Settings as TOML."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Any

import tomli_w


def to_toml(table: Mapping[str, Any]) -> str:
    rest = _plain(table)
    rules = rest.pop("rules") if rest.get("rules") else {}
    text = tomli_w.dumps(rest)
    if rules:
        text += "\n[rules]\n" + "".join(map(_rule, rules.items()))
    return re.sub(r"[^ -~\n]", lambda found: _visible(found[0]), text)


def quoted(text: str) -> str:
    """A TOML string on one line, which is safe in a comment too."""
    return to_toml({"key": text}).removeprefix("key = ").rstrip()


def _rule(named: tuple[str, Any]) -> str:
    """Rules are checked in order, so one that is a table stays on its line: tomli-w would move it to the end."""
    name, rule = named
    if isinstance(rule, str):
        return tomli_w.dumps({name: rule})
    return f"{quoted(name)} = {{ {', '.join(to_toml(rule).splitlines())} }}\n"


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _plain(entry) for name, entry in value.items() if entry is not None}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return value if isinstance(value, int | float | date) else str(value)


def _visible(character: str) -> str:
    code = 0xFFFD if 0xD800 <= ord(character) <= 0xDFFF else ord(character)
    return character if character.isprintable() else f"\\u{code:04X}" if code <= 0xFFFF else f"\\U{code:08X}"
