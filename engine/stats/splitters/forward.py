"""Splits in time that do not look ahead."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from connectors.errors import InputError
from engine.stats.inputs import whole_number
from engine.stats.splitters.base import Split, SplitError, Splitter, row_count


class ForwardSplit(Splitter):
    """Tests on successive blocks of monthly vintages, and trains on those whose horizon ended before the block began.

    `groups` holds the origination dates, and `horizon` is in months. The oldest `1 / (n_splits + 1)` of the rows is
    only trained on; what follows after one horizon is cut into blocks of about equal size.

    >>> months = np.arange("2001-01", "2004-01", dtype="datetime64[M]")
    >>> [(str(months[a[-1]]), str(months[b[0]])) for a, b in ForwardSplit(2, horizon=6).split(months, groups=months)]
    [('2001-12', '2002-07'), ('2002-09', '2003-04')]
    """

    __metadata_request__split: ClassVar[dict[str, bool]] = {"groups": True}

    def __init__(self, n_splits: int = 5, *, horizon: int = 12) -> None:
        super().__init__(n_splits)
        self.horizon = whole_number("horizon", horizon, 0)

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[Split]:
        month = _months(groups, row_count(X))
        ordered = np.sort(month)
        tested = ordered[ordered > ordered[max(len(month) // (self.n_splits + 1) - 1, 0)] + self.horizon]
        vintages = np.unique(tested)
        if len(vintages) < self.n_splits:
            raise SplitError(
                f"After the first training rows and a gap of {self.horizon} months, {len(vintages)} monthly vintages "
                f"are left for {self.n_splits} forward splits. Ask for fewer folds, or give a longer history."
            )
        number = np.arange(self.n_splits)
        first = np.searchsorted(vintages, tested[number * len(tested) // self.n_splits])
        # However uneven the vintages are, each block gets at least one.
        first = np.minimum(np.maximum.accumulate(first - number), len(vintages) - self.n_splits) + number
        starts = vintages[first]
        for start, stop in zip(starts, [*starts[1:], vintages[-1] + 1], strict=True):
            yield np.flatnonzero(month + self.horizon < start), np.flatnonzero((month >= start) & (month < stop))


def _months(dates: Any, rows: int) -> np.ndarray:
    advice = "Forward splits need `groups`: an origination date for each row, as dates or as text like 2020-01-31."
    if dates is None or len(dates) != rows or not rows or np.asarray(dates).dtype.kind in "biuf":
        raise InputError(advice)
    try:
        months = np.asarray(dates).astype("datetime64[M]")
    except (TypeError, ValueError) as error:
        raise InputError(advice) from error
    # NumPy reads 202001 as a year.
    if np.isnat(months).any() or months.max() > np.datetime64("9999-12"):
        raise InputError(advice)
    return months.astype(np.int64)
