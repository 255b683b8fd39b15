"""Tables of text, and the way that figures are written in them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True)
class Table:
    """Columns are right-aligned, but for those numbered in `left`. A row of one cell is a heading."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: Sequence[int] = (0,)


def number(value: float | None, spec: str = ".3f") -> str:
    return format(value, spec) if value is not None and math.isfinite(value) else "-"


def rate(value: float | None) -> str:
    return number(value, ".2%")


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else number(value)


def amount(value: float) -> str:
    for size, unit in ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e4, "k")):
        if abs(value) >= size:
            return f"{value / (1e3 if unit == 'k' else size):,.1f}{unit}"
    return number(value, ",.0f")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str], most: int = 5) -> str:
    """The items as a phrase, cut short after `most` of them."""
    items = [*items[:most], f"{len(items) - most:,} more"] if len(items) > most else items
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def day(iso: str) -> str:
    value = date.fromisoformat(iso)
    return f"{value.day} {value:%B %Y}"


def events_read(totals: Mapping[str, int]) -> str:
    """The sum that shows that no event was lost."""
    return (
        f"{counted(totals['read'], 'event')} read = {totals['used']:,} used + "
        f"{counted(totals['duplicates'], 'duplicate')} + {totals['rejected']:,} rejected"
    )
