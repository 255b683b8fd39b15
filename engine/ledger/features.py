"""The features of every loan, as they arrived."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.events import stacked

# Small batches are merged up to this size, so that drawing a sample touches few frames.
_BLOCK_ROWS = 200_000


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

    def take(self, rows: NDArray[np.integer]) -> pl.DataFrame:
        """The features of these rows, which must be in rising order."""
        parts, end = [], 0
        for block in self._blocks:
            start, end = end, end + block.height
            if len(rows) and start <= rows[-1] and end > rows[0]:
                inside = rows[np.searchsorted(rows, start) : np.searchsorted(rows, end)] - start
                parts.append(block[inside.astype(np.uint32)])
        return self.complete(stacked(parts) if parts else pl.DataFrame())
