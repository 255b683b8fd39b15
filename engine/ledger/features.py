"""The features of every loan, as they arrived."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.events import stacked

# Small batches are merged up to this size, so that drawing a sample touches few frames.
_BLOCK_ROWS = 20_000


class FeatureStore:
    def __init__(self) -> None:
        #: For each feature that has had a value: is it categorical?
        self.kinds: dict[str, bool] = {}
        self._blocks: list[pl.DataFrame] = []

    def append(self, features: pl.DataFrame) -> None:
        """Add a batch whose columns all hold a value."""
        for name, dtype in features.schema.items():
            self.kinds.setdefault(name, not dtype.is_numeric())
        blocks = self._blocks
        blocks.append(features)
        merging, rows = 1, features.height
        while merging < len(blocks) and blocks[-merging - 1].height < min(4 * rows, _BLOCK_ROWS - rows):
            merging += 1
            rows += blocks[-merging].height
        if merging > 4:
            blocks[-merging:] = [stacked(blocks[-merging:]).rechunk()]

    def complete(self, features: pl.DataFrame) -> pl.DataFrame:
        """The frame with every known feature, in the order of their names; those that it lacks are null."""
        columns = {column.name: column for column in features}
        for name in self.kinds.keys() - columns.keys():
            dtype = pl.Categorical if self.kinds[name] else pl.Float64
            columns[name] = pl.Series(name, dtype=dtype).extend_constant(None, features.height)
        return pl.DataFrame([columns[name] for name in sorted(columns)]) if columns else features

    def take(self, rows: NDArray[np.integer], order: NDArray[np.integer] | None = None) -> pl.DataFrame:
        """The features of these rows, which must be rising; permuted by `order` if it is given."""
        ends = np.cumsum([block.height for block in self._blocks])
        stops = np.searchsorted(rows, ends)
        wanted = [
            (block, (rows[start:stop] - (end - block.height)).astype(np.uint32))
            for block, end, start, stop in zip(self._blocks, ends, np.r_[0, stops], stops, strict=False)
            if stop > start
        ]
        if len(wanted) == 1 and order is not None:
            wanted, order = [(wanted[0][0], wanted[0][1].take(order))], None
        features = stacked([block[inside] for block, inside in wanted] or [pl.DataFrame()])
        return self.complete(features if order is None or not wanted else features.rechunk()[order.astype(np.uint32)])
