"""What is remembered of each loan of a tape: a few numbers, and none of its rows."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.core.dates import NEVER
from engine.loop.book.columns import Column
from engine.loop.book.index import LoanIndex, digests

#: Each column's type, and its value until a row says otherwise. Days are counted from 1970.
_COLUMNS: dict[str, tuple[type, Any]] = {
    "state": (np.uint8, 0),
    "period": (np.int16, 0),  # The number of the last period in which it had a row.
    "seen": (np.int32, 0),
    "originated": (np.int32, NEVER),
    "entered": (np.int32, NEVER),  # The day from which it is at risk.
    "defaulted": (np.int32, NEVER),  # The first time.
    "arrears": (np.float32, np.nan),
    "balance": (np.float64, np.nan),
    "indeterminate": (np.bool_, False),
    # Dates that its last row gave ahead of time, and a loss that is not yet told.
    **{f"due_{role}": (np.int32, NEVER) for role in ("defaulted", "closed", "censored", "resolved")},
    "lgd": (np.float64, np.nan),
    "loss_told": (np.bool_, False),
}


class TapeLoans:
    """Columns by loan number. A column takes no memory until it is first asked for."""

    def __init__(self) -> None:
        self.ids = pl.Series("loan_id", [], pl.String)
        self._index = LoanIndex()
        self._columns: dict[str, Column] = {}

    def __len__(self) -> int:
        return len(self.ids)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._columns:
            self._columns[name] = Column(_COLUMNS[name][0])
            self._columns[name].extend(len(self), _COLUMNS[name][1])
        return self._columns[name].values

    def find(self, ids: pl.Series) -> NDArray[np.intp]:
        """Each id's number, or a negative one."""
        return self._index.find(digests(ids)).astype(np.intp)

    def add(self, ids: pl.Series) -> NDArray[np.intp]:
        """Number these new loans in turn."""
        self._index.enter(digests(ids))
        for name, column in self._columns.items():
            column.extend(len(ids), _COLUMNS[name][1])
        # A copy, since a view of the ids would keep the whole period's text in memory.
        self.ids = pl.concat([self.ids, (ids + "").alias("loan_id")], rechunk=self.ids.n_chunks() > 32)
        return np.arange(len(self) - len(ids), len(self))

    def to_frame(self) -> pl.DataFrame:
        return pl.DataFrame([self.ids, *(pl.Series(name, own.values.copy()) for name, own in self._columns.items())])

    @staticmethod
    def filled(frame: pl.DataFrame) -> pl.DataFrame:
        """Several `to_frame`s that were stacked, of which some lacked a column."""
        return frame.with_columns(pl.col(name).fill_null(_COLUMNS[name][1]) for name in _COLUMNS if name in frame)

    def restore(self, stored: pl.DataFrame) -> None:
        self.add(stored["loan_id"])
        for column in stored.drop("loan_id"):
            self[column.name][:] = column.to_numpy()
