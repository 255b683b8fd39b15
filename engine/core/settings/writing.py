"""Settings as TOML."""

import json
import re
from collections.abc import Mapping
from datetime import date
from typing import Any


def to_toml(table: Mapping[str, Any], path: str = "") -> str:
    # A rule's own table stays on its line: rules are checked in the order in which they are written.
    tables = {name: value for name, value in table.items() if isinstance(value, Mapping) and path in ("", "params.")}
    lines = [f"{pair}\n" for pair in _pairs({name: table[name] for name in table if name not in tables})]
    header = f"\n[{path[:-1]}]\n" if path and lines else ""
    return header + "".join(lines) + "".join(to_toml(inner, f"{path}{_key(name)}.") for name, inner in tables.items())


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{_key(name)} = {_value(value)}" for name, value in table.items() if value is not None]


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, int | float | date):
        return str(value).lower()
    return json.dumps(str(value), ensure_ascii=False).replace("\x7f", "\\u007f")
