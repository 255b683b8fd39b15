"""A table's good rows, where each came from, and the rows that were refused."""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from connectors.errors import InputError
from connectors.events import Rejection
from connectors.tables.limits import MAX_REJECTED_ROWS
from connectors.tables.words import rows_as_given

# What differs between two reasons of one kind: a value, and counts.
_PARTICULARS = re.compile(r"(?<=holds )'.*'|(?<=, not ).*|\d+")
_EXAMPLES = 1_000
_MOST_SHOWN = 10


@dataclass(frozen=True)
class Table:
    """`origin` gives the `source` and `position` of each row of `frame`; `rejected` holds the bad rows, whole.

    >>> table = Table(pl.DataFrame({"weight": [1.0, -1.0]}), origin_of("loans.csv", pl.Series([2, 3])))
    >>> table.without(table.frame["weight"] < 0, "The weight is negative.").rejected[0].position
    3
    """

    frame: pl.DataFrame
    origin: pl.DataFrame
    rejected: list[Rejection] = field(default_factory=list)

    def without(self, mask: pl.Series, reason: str | pl.Series) -> Table:
        """This table with the rows where `mask` is true moved to `rejected`, for one reason or a reason a row."""
        if not mask.any():
            return self
        mask = mask.fill_null(False)
        rows = mask.arg_true()
        count = len(rows) + len(self.rejected)
        if count > MAX_REJECTED_ROWS:
            rows = rows.head(_EXAMPLES)
        reasons = [reason] * len(rows) if isinstance(reason, str) else reason.gather(rows).to_list()
        records = rows_as_given(_printable(self.frame[rows])) or [{}] * len(rows)
        refused = [
            Rejection(source, position, why, record)
            for (source, position), why, record in zip(self.origin[rows].iter_rows(), reasons, records, strict=True)
        ]
        check_rejected(count, len(mask) + len(self.rejected), refused)
        rejected = sorted([*self.rejected, *refused], key=lambda row: (row.source, row.position))
        frame = self.frame.filter(~mask) if self.frame.width else self.frame
        return Table(frame, self.origin.filter(~mask), rejected)


def origin_of(source: str, positions: pl.Series) -> pl.DataFrame:
    sources = pl.Series([source], dtype=pl.Categorical).new_from_index(0, len(positions))
    return pl.DataFrame({"source": sources, "position": positions.cast(pl.Int64)})


def numbered(source: str, first: int, rows: int) -> pl.DataFrame:
    """The origin of rows that follow one another from position `first`."""
    return origin_of(source, pl.int_range(first, first + rows, eager=True))


def refuse_if_many_rejected(rejected: int, total: int, examples: Sequence[Rejection], most: float = 0.05) -> None:
    """Stop, with the commonest reason among `examples`, if more than the share `most` of the rows were rejected."""
    if rejected > most * total:
        raise InputError(
            f"{rejected:,} of {total:,} rows cannot be used, which is more than {most * 100:g}%.{_why(examples)}"
        )


def warn_of_rejected(rejected: Sequence[Rejection]) -> None:
    """For a command that lists them in its --json, and in no file."""
    log = logging.getLogger(__name__)
    for row in rejected[:_MOST_SHOWN]:
        log.warning("%s, row %d, is left out: %s", row.source, row.position, row.reason)
    if len(rejected) > _MOST_SHOWN:
        log.warning("%s rows in all are left out; --json lists them.", f"{len(rejected):,}")


def check_rejected(rejected: int, total: int, examples: Sequence[Rejection]) -> None:
    """Rejected rows are held whole, so their number has a limit."""
    if rejected > MAX_REJECTED_ROWS:
        raise InputError(
            f"More than the limit of {MAX_REJECTED_ROWS:,} rows, out of {total:,}, cannot be used.{_why(examples)}"
        )


def kind_of(rejection: Rejection) -> str:
    return _PARTICULARS.sub("", rejection.reason)


def commonest(examples: Sequence[Rejection]) -> Rejection:
    """The first that has the commonest kind of reason."""
    kinds = list(map(kind_of, examples))
    return examples[kinds.index(Counter(kinds).most_common(1)[0][0])]


def _why(examples: Sequence[Rejection]) -> str:
    if not examples:
        return ""
    example = commonest(examples)
    return f" The commonest reason, as in {example.source}, row {example.position}: {example.reason}"


def _printable(frame: pl.DataFrame) -> pl.DataFrame:
    # Python's dates end at the year 9999, and polars' do not.
    return frame.with_columns(pl.col(pl.Date, pl.Datetime).cast(pl.String))
