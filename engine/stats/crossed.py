"""Several features' bins crossed into cells. One pass over the rows then serves them all."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from math import prod

import numpy as np

from engine.core.protocols import Floats
from engine.stats.bins import Codes
from engine.stats.woe import sums

# A table of so many cells stays in the processor's cache. It must also be small beside the rows, or it gains nothing.
_MOST_CELLS, _ROWS_A_CELL = 2**13, 24


@dataclass(frozen=True)
class Crossed:
    """`sizes` gives each feature's number of bins, and `cells` each row's cell. A table has a figure for each cell."""

    sizes: dict[str, int]
    cells: Codes

    def table(self, by_bin: Mapping[str, Floats]) -> Floats:
        """The sum of the features' figures. If those have a second axis, so has the table."""
        return reduce(lambda a, b: (a[:, None] + b).reshape(-1, *b.shape[1:]), (by_bin[name] for name in self.sizes))

    def sums(self, weight: Floats, rows: Codes | None = None) -> Floats:
        """The table of the weights of all rows, or of these."""
        return sums(self.cells if rows is None else self.cells.take(rows), weight, prod(self.sizes.values()))

    def along(self, table: Floats, name: str) -> Floats:
        """A view of a table with three axes, of which the middle one is this feature's bins."""
        sizes, at = [*self.sizes.values()], [*self.sizes].index(name)
        return table.reshape(-1, sizes[at], prod(sizes[at + 1 :]))

    def by_bin(self, table: Floats, name: str) -> Floats:
        return table if len(self.sizes) == 1 else np.einsum("ijk->j", self.along(table, name))


def crossed(codes: Mapping[str, Codes], sizes: Mapping[str, int]) -> list[Crossed]:
    """Each feature is crossed with those just before it, while their table stays small."""
    groups: list[Crossed] = []
    for name, own in codes.items():
        size, last = sizes[name], groups[-1] if groups else None
        if last and prod(last.sizes.values()) * size <= min(_MOST_CELLS, len(own) // _ROWS_A_CELL):
            cells = np.multiply(last.cells, size, dtype=np.uint16, casting="unsafe")
            groups[-1] = Crossed(last.sizes | {name: size}, np.add(cells, own, out=cells, casting="unsafe"))
        else:
            groups.append(Crossed({name: size}, own))
    return groups
