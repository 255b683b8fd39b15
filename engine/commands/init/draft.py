"""Guesses, each with its grounds, and the TOML that they are written as."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from engine.core.settings.writing import quoted


def comment(text: str) -> list[str]:
    """Users' names in `text` must have been through `quoted`."""
    return ["# " + line for line in textwrap.wrap(text, 110, break_long_words=False, break_on_hyphens=False)]


@dataclass
class Draft:
    """`roles` maps a setting to its column and the grounds; the others map a column to the grounds."""

    roles: dict[str, tuple[str, str]] = field(default_factory=dict)
    #: Settings that name no column, each with its grounds.
    values: dict[str, tuple[str | list[str], str]] = field(default_factory=dict)
    ignore: dict[str, str] = field(default_factory=dict)
    leaks: dict[str, str] = field(default_factory=dict)
    categorical: dict[str, str] = field(default_factory=dict)
    maybe_categorical: dict[str, str] = field(default_factory=dict)
    #: What stands between the table and a run.
    problems: list[str] = field(default_factory=list)
    contradictions: list[str] = field(default_factory=list)
    #: How dates that are numbers were read, and why.
    date_numbers: str = ""
    id_is_guessed: bool = False

    def column(self, role: str) -> str | None:
        return self.roles[role][0] if role in self.roles else None

    def unused(self, columns: Sequence[str]) -> list[str]:
        taken = {*self.ignore, *self.leaks, *(name for name, _ in self.roles.values())}
        return [name for name in columns if name not in taken]

    def settings(self) -> dict[str, Any]:
        lists = {"ignore": [*self.ignore, *self.leaks], "categorical": list(self.categorical)}
        return {role: name for role, (name, _) in (self.roles | self.values).items()} | lists

    def lines(self) -> Iterator[str]:
        for role, (name, grounds) in self.roles.items():
            yield from (*comment(grounds), f"{role} = {quoted(name)}", "")
        for setting, (value, grounds) in self.values.items():
            written = quoted(value) if isinstance(value, str) else f"[{', '.join(map(quoted, value))}]"
            yield from (*comment(grounds), f"{setting} = {written}", "")
        yield from comment("Columns that are not features. Every column that this file does not name is one.")
        yield "ignore = ["
        yield from _items(self.ignore)
        if self.leaks:
            yield "    # These seem to give the outcome away. If one was known at origination, move it to `accept`."
        yield from (*_items(self.leaks), "]", "accept = []", "")
        yield from comment("Numbers that are codes, with no order. Text is categorical already.")
        yield from ("categorical = [", *_items(self.categorical), *_items(self.maybe_categorical, "# "), "]", "")


def _items(grounds: dict[str, str], prefix: str = "") -> list[str]:
    return [f"    {prefix}{quoted(name)},  # {why}" for name, why in grounds.items()]
