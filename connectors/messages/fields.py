"""Reading one field of many parsed messages at once, and noting the messages in which it is wrong."""

from collections.abc import Iterable, Set
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, compress, repeat
from operator import itemgetter
from types import NoneType
from typing import Any, Self

import numpy as np
import orjson
import polars as pl
from numpy.typing import NDArray

TEXT: Set[type] = frozenset({str, NoneType})
NUMBER: Set[type] = frozenset({int, float, NoneType})
OBJECT: Set[type] = frozenset({dict, NoneType})


def shown(value: Any) -> str:
    """A value as a reason quotes it."""
    if isinstance(value, dict | list):
        return "a nested object" if isinstance(value, dict) else "a list"
    text = orjson.dumps(value).decode()
    return text if len(text) <= 40 else f"{text[:40]}..."


@dataclass(frozen=True)
class Objects:
    """JSON objects, each with the row of the message that it came from. `faults` holds a row's first fault."""

    objects: list[dict[str, Any]]
    rows: NDArray[np.intp]
    faults: dict[int, str]

    def get(self, name: str) -> list[Any]:
        return list(map(dict.get, self.objects, repeat(name)))

    def columns(self, names: list[str]) -> list[tuple[str, list[Any]]]:
        """Each name with its values. One visit to each object takes half the time of one for each name."""
        if len(names) > 1:
            with suppress(KeyError):
                values = list(chain.from_iterable(map(itemgetter(*names), self.objects)))
                return [(name, values[place :: len(names)]) for place, name in enumerate(names)]
        return [(name, self.get(name)) for name in names]

    def typed(self, name: str, types: Set[type], wanted: str) -> list[Any]:
        """A field's values, with None where it is absent or has the wrong type."""
        return self.checked(self.get(name), types, f"'{name}' must be {wanted}")

    def checked(self, values: list[Any], types: Set[type], rule: str) -> list[Any]:
        if set(map(type, values)) <= types:
            return values
        for place, value in enumerate(values):
            if type(value) not in types:
                self.refuse([place], f"{rule}, not {shown(value)}")
                values[place] = None
        return values

    def refuse(self, places: Iterable[int], reason: str) -> None:
        for place in places:
            self.faults.setdefault(int(self.rows[place]), reason)

    def sound(self) -> NDArray[np.bool_]:
        """Which objects have no fault so far."""
        return ~np.isin(self.rows, list(self.faults)) if self.faults else np.ones(len(self.rows), dtype=np.bool_)

    def where(self, mask: NDArray[np.bool_]) -> Self:
        return type(self)(list(compress(self.objects, mask.tolist())), self.rows[mask], self.faults)


def number_column(name: str, values: list[Any]) -> pl.Series:
    return pl.Series(name, np.array(values, dtype=np.float64), nan_to_null=True)
