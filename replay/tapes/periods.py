"""A tape's rows, a month at a time, however they lie in its files."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import polars as pl

from connectors.errors import InputError
from connectors.tables import Part, ReadOptions, Table, open_table, refuse_if_many_rejected
from connectors.tables.categories import as_text
from connectors.tables.names import find_columns, missing_column
from replay.rows import EARLIEST
from replay.tapes.columns import TapeColumns
from replay.tapes.rows import Rows, joined, rows_of
from replay.tapes.waiting import WaitingRows, by_month

log = logging.getLogger(__name__)

_PIECE_ROWS = 2_000_000
_DATED_PIECES = 12


@dataclass(frozen=True)
class _Piece:
    """As much of a file as is read at once, and the first month in it."""

    part: Part
    rows: slice | None
    first: date


class Periods:
    """Rows dated after `as_of` are counted in `after_as_of`, and go no further. By default it is the latest date that
    is not in the future.
    """

    def __init__(
        self,
        source: Any,
        columns: TapeColumns,
        options: ReadOptions,
        *,
        as_of: date | None = None,
        features: Sequence[str] = (),
        max_rejected: float = 0.05,
    ) -> None:
        self.columns, self._max_rejected = columns, max_rejected
        parts = open_table(source, columns.roles(), options)
        #: The tape's column for each role that it has.
        self.names = _names(parts, columns)
        self.features = _features(parts, self.names, features)
        self._dated_features: set[str] = set()
        #: The statuses of all the rows, once the `sample` has been read.
        self.statuses: set[str] = set()
        self.rows = sum(part.rows for part in parts)
        self._index(parts, as_of)

    def _index(self, parts: list[Part], as_of: date | None) -> None:
        """Read the periods alone, to learn what lies where."""
        found = [(part, rows, self._days(part, rows)) for part in parts for rows in _slices(part)]
        days = pl.concat(own for _, _, own in found)
        past = days.filter(pl.col("date") <= (as_of or date.today()))
        if past.is_empty():
            self._refuse_undated(parts[0], days, as_of)
        if past.height < days.height and not as_of:
            log.warning("The tape has periods in the future, which are not used unless --as-of reaches them.")
        self.first_day, self.last_day = past.select(a=pl.min("date"), b=pl.max("date")).row(0)
        self.as_of: date = as_of or self.last_day
        self.after_as_of = int(days["len"].sum()) - int(past["len"].sum())
        self._file_ends = dict(days.group_by("source").agg(pl.max("date").dt.month_start()).iter_rows())
        firsts = [(own.select(pl.min("date")).item() or self.first_day) for _, _, own in found]
        pieces = [
            _Piece(part, rows, first.replace(day=1))
            for (part, rows, _), first in zip(found, firsts, strict=True)
            if first <= self.as_of
        ]
        self._pieces = sorted(pieces, key=lambda piece: piece.first)

    def _days(self, part: Part, rows: slice | None) -> pl.DataFrame:
        table = part.read([self.columns.period], rows)
        days = pl.DataFrame({"source": table.origin["source"], "date": table.frame.to_series()})
        if days.height and days.select((pl.all() == pl.all().first()).all(ignore_nulls=False)).row(0) == (True, True):
            days = days.head(1).with_columns(len=pl.lit(days.height, pl.UInt32))
        else:
            days = days.group_by("source", "date").len()
        return days.filter(pl.col("date") >= EARLIEST).cast({"source": pl.String, "len": pl.Int64})

    def _refuse_undated(self, part: Part, days: pl.DataFrame, as_of: date | None) -> None:
        if days.height:
            when = f"--as-of ({as_of})" if as_of else "today"
            raise InputError(f"The tape begins on {days['date'].min()!s}, after {when}. Give a later --as-of.")
        rejected = part.read([self.columns.period], _slices(part)[0]).rejected
        refuse_if_many_rejected(len(rejected), part.rows, rejected, 0)
        raise InputError(f"'{self.columns.period}' holds no dates. Name the column that dates each row with --period.")

    def _read(self, piece: _Piece, with_features: bool = True, share: float | None = None) -> Rows:
        """With a `share`, it is read for the sample, and only so many of its loans are kept."""
        wanted = self.features if with_features else []
        table = piece.part.read([*dict.fromkeys(self.names.values()), *wanted], piece.rows)
        for name, dtype in table.frame.schema.items():
            if dtype == pl.Date and name in wanted and name not in self._dated_features:
                self._dated_features.add(name)
                log.warning("'%s' holds dates, so it is not used as a feature. --ignore silences this.", name)
        names = {role: name for role, name in self.names.items() if name in table.frame}
        features = [name for name in wanted if name in table.frame and name not in self._dated_features]
        if share and "status" in names:
            self.statuses.update(as_text(table.frame[names["status"]].unique().drop_nulls()))
        if share and share < 1:
            drawn = table.frame[names["loan_id"]].hash() <= int(2**64 * share)
            table = Table(table.frame.filter(drawn), table.origin.filter(drawn), table.rejected)
        rows = rows_of(table, self.columns, names, features)
        refuse_if_many_rejected(len(rows.rejected), self.rows, rows.rejected, self._max_rejected)
        if self.after_as_of:
            rows = replace(rows[rows.facts["date"] <= self.as_of], rejected=rows.rejected)
        return rows

    def months(self, after: date | None = None) -> Iterator[tuple[date, Rows]]:
        """Each month's first day, and the rows that became known in it; of the months `after` one, if that is given."""
        return self._in_order(((piece.first, self._read(piece)) for piece in self._pieces), after)

    def sample(self, most: int) -> Iterator[tuple[date, Rows]]:
        """The same for some of the loans, in about `most` rows. Of a larger tape, only some months have features."""
        share = min(most / self.rows, 1)
        step = max(1, len(self._pieces) // _DATED_PIECES) if share < 1 else 1
        pieces = enumerate(self._pieces)
        return self._in_order(((piece.first, self._read(piece, at % step == 0, share)) for at, piece in pieces), None)

    def _in_order(self, read: Iterator[tuple[date, Rows]], after: date | None) -> Iterator[tuple[date, Rows]]:
        waiting, left = WaitingRows(), Rows()
        for number, (first, rows) in enumerate(read, 1):
            waiting.add(first, Rows(rejected=rows.rejected))
            for month, own in by_month(rows):
                waiting.add(month, own)
            waiting.make_room(first)
            following = self._pieces[number].first if number < len(self._pieces) else date.max
            while (due := waiting.earliest) and due < following:
                rows = self._without_restated(due, waiting.pop(due), waiting)
                if len(rows) and not (after and due <= after):
                    yield due, replace(rows, rejected=[*left.rejected, *rows.rejected])
                    left = Rows()
                else:
                    left = joined([left, Rows(rejected=rows.rejected)])
        if left.rejected:
            yield self.last_day.replace(day=1), left

    def _without_restated(self, month: date, rows: Rows, waiting: WaitingRows) -> Rows:
        """A loan's row in a file that ends later than another which has it too is known only when that file ends."""
        if len(set(self._file_ends.values())) == 1 or rows.facts["source"].n_unique() <= 1:
            return rows
        ends = {source: self._file_ends[source] for source in rows.facts["source"].unique()}
        if len(set(ends.values())) == 1 or rows.facts["loan_id"].n_unique() == len(rows):
            return rows
        own = rows.facts.select("loan_id", now=pl.col("date") >= month, end=pl.col("source").replace_strict(ends))
        first_end = pl.when("now").then("end").min().over("loan_id")
        later = own.select(pl.col("now") & (pl.col("end") > first_end)).to_series().fill_null(False)
        for end in own["end"].filter(later).unique().sort():
            if end <= self.as_of:
                waiting.add(end, rows[later & (own["end"] == end)])
        return replace(rows[~later], rejected=rows.rejected)


def _slices(part: Part) -> Sequence[slice | None]:
    if not part.sliceable or part.rows <= 2 * _PIECE_ROWS:
        return [None]
    return [slice(first, min(first + _PIECE_ROWS, part.rows)) for first in range(0, part.rows, _PIECE_ROWS)]


def _names(parts: list[Part], columns: TapeColumns) -> dict[str, str]:
    names = {role: name for role, name in columns.names().items() if any(name in part.columns for part in parts)}
    for part in parts:
        if names.get("loan_id") not in part.columns:
            missing = missing_column(columns.shared.name("loan_id"), part.columns, part.source)
            raise InputError(f"{missing} A tape needs the loan's id: name it with --id.")
        if "weight" in names and names["weight"] not in part.columns:
            raise InputError(f"{missing_column(names['weight'], part.columns, part.source)} Every file needs it.")
    if "weight" in names and "weight" not in columns.shared.named:
        log.info("The column 'weight' is used as the sample weight. To leave it out, give --ignore weight.")
    return names


def _features(parts: list[Part], names: dict[str, str], wanted: Sequence[str]) -> list[str]:
    present = [name for name in dict.fromkeys(n for part in parts for n in part.columns) if name not in names.values()]
    return find_columns(present, wanted, parts[0].source) if wanted else present
