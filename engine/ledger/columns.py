"""An array that grows at its end."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class Column:
    def __init__(self, dtype: DTypeLike) -> None:
        self._room = np.empty(1024, dtype)
        self.values: NDArray[Any] = self._room[:0]

    def extend(self, count: int, values: Any) -> None:
        """Add `count` rows: an array of them, or one value for all."""
        size = len(self.values)
        if size + count > len(self._room):
            # Room that is never written takes no memory, so plenty costs nothing and saves copies.
            self._room = np.empty(4 * (size + count), self._room.dtype)
            self._room[:size] = self.values
        self._room[size : size + count] = values
        self.values = self._room[: size + count]
