"""An array that grows at its end."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class Column:
    """Room that is never written takes no memory, so plenty costs nothing and saves copies."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._room = np.empty(1024, dtype)
        self.values: NDArray[Any] = self._room[:0]

    def __getstate__(self) -> tuple[NDArray[Any]]:
        """A copy, or another process, gets the values and none of the spare room."""
        return (self.values,)

    def __setstate__(self, state: tuple[NDArray[Any]]) -> None:
        self._room = self.values = state[0]

    def expect(self, rows: int) -> None:
        """Make room for this many rows in all."""
        if rows > len(self._room):
            self._move(rows, self._room.dtype)

    def widen(self, dtype: np.dtype[Any]) -> None:
        """Make the column able to hold values of this type too."""
        if dtype.itemsize > self._room.itemsize:
            self._move(len(self._room), dtype)

    def extend(self, count: int, values: Any) -> None:
        """Add `count` rows: an array of them, or one value for all."""
        size = len(self.values)
        if size + count > len(self._room):
            self._move(4 * (size + count), self._room.dtype)
        self._room[size : size + count] = values
        self.values = self._room[: size + count]

    def _move(self, room: int, dtype: np.dtype[Any]) -> None:
        self._room = np.empty(room, dtype)
        self._room[: len(self.values)] = self.values
        self.values = self._room[: len(self.values)]
