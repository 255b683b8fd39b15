"""Each loan's least and greatest values over many batches of rows, in memory that depends on the loans alone."""

import numpy as np
import polars as pl

_NONE = np.iinfo(np.int64).max


class Extremes:
    """Rows name their loan by its number, in the column `loan`. Values are whole numbers; nulls are passed over."""

    def __init__(self, loans: int) -> None:
        self._loans = loans
        self._columns: dict[str, tuple[np.ndarray, int]] = {}

    def note_least(self, rows: pl.DataFrame, **values: pl.Expr) -> None:
        self._note(rows, values, np.minimum, _NONE)

    def note_greatest(self, rows: pl.DataFrame, **values: pl.Expr) -> None:
        self._note(rows, values, np.maximum, -_NONE)

    def frame(self) -> pl.DataFrame:
        """A row for each loan, null where nothing was noted."""
        return pl.DataFrame(
            [
                pl.Series(name, so_far).set(pl.Series(so_far == none), None)
                for name, (so_far, none) in self._columns.items()
            ]
        )

    def _note(self, rows: pl.DataFrame, values: dict[str, pl.Expr], extreme: np.ufunc, none: int) -> None:
        for name, value in values.items():
            if name not in self._columns:
                self._columns[name] = np.full(self._loans, none), none
            noted = rows.select("loan", value=value).drop_nulls().cast(pl.Int64)
            extreme.at(self._columns[name][0], noted["loan"].to_numpy(), noted["value"].to_numpy())
