"""A table that only grows, kept as numbered Parquet files."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from connectors.errors import InputError
from connectors.events import stacked
from connectors.tables.words import with_words, words_of
from engine.store.parquet import read_frame, write_frame
from engine.store.transaction import Transaction

SCORES, LOANS, OUTCOMES = "scores/part", "ledger/loans", "ledger/outcomes"
TABLES = SCORES, LOANS, OUTCOMES
#: In the ledger's files, what stands before a feature's name.
FEATURE = "feature:"
#: The same for the words among a feature's numbers, in a file that has any. The feature is null in their rows.
WORD = "word:"

# A smaller last file is rewritten with the new rows, so that months of frequent checkpoints leave few files.
_SMALL = 10_000


def with_features(loans: pl.DataFrame, features: pl.DataFrame) -> pl.DataFrame:
    columns = loans.get_columns()
    for column in features:
        words = words_of(column)
        columns.append((column if words is None else column.fill_nan(None)).alias(FEATURE + column.name))
        if words is not None:
            columns.append(words.cast(pl.Categorical).alias(WORD + column.name))
    return pl.DataFrame(columns)


def without_features(stored: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The two frames that `with_features` put together."""
    features = [column.alias(column.name[len(FEATURE) :]) for column in stored if column.name.startswith(FEATURE)]
    loans = stored.drop(name for name in stored.columns if name.startswith((FEATURE, WORD)))
    words = {column.name[len(WORD) :]: column for column in stored if column.name.startswith(WORD)}
    features = [with_words(column, words[column.name]) if column.name in words else column for column in features]
    return loans, pl.DataFrame(features) if features else pl.DataFrame(height=stored.height)


class Parts:
    """`sizes` holds the committed rows of each file. A reader of a live run may find more, and leaves them."""

    def __init__(self, folder: Path, stem: str, sizes: Sequence[int]) -> None:
        self._folder, self._stem, self.sizes = folder, stem, list(sizes)

    def _name(self, number: int) -> str:
        return f"{self._stem}-{number:06d}.parquet"

    def read(self, number: int, columns: Sequence[str] | None = None) -> pl.DataFrame:
        path = self._folder / self._name(number)
        frame = read_frame(path, columns)
        if frame.height < self.sizes[number]:
            raise InputError(f"{path} has lost rows. Restore it from a copy, or run again into a new folder.")
        return frame.head(self.sizes[number])

    def verify(self) -> None:
        """Refuse a file that is missing, cut short or short of rows. Only its footer is read."""
        for number in range(len(self.sizes)):
            self.read(number, ())

    def frames(self, columns: Sequence[str] | None = None, skip: int = 0) -> Iterator[pl.DataFrame]:
        """The table, a file at a time, without its first `skip` rows."""
        for number, size in enumerate(self.sizes):
            if skip < size:
                yield self.read(number, columns)[skip:]
            skip = max(0, skip - size)

    def staged(self, transaction: Transaction, rows: pl.DataFrame | None) -> list[int]:
        """Stage these new rows, and return what `sizes` will be once they are committed."""
        sizes = list(self.sizes)
        if rows is not None and rows.height:
            if sizes and sizes[-1] < _SMALL:
                rows = stacked([self.read(len(sizes) - 1), rows])
                sizes.pop()
            write_frame(transaction.path(self._name(len(sizes))), rows, public=self._stem == SCORES)
            sizes.append(rows.height)
        return sizes
