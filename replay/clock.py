"""A table's history, told in the order in which it became known."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import polars as pl

from connectors.errors import InputError
from connectors.events import Events, Rejection
from connectors.tables import Part, ReadOptions, Table, match_columns, open_table, read_table, refuse_if_many_rejected
from connectors.tables.names import find_columns, missing_column
from connectors.tables.protocol import as_source
from replay.backlog import split
from replay.columns import EVENT_ROLES, LOAN_ROLES, OUTCOME_DATES, Columns
from replay.contradictions import Contradictions
from replay.event_tables import table_events
from replay.hints import suggests
from replay.loan_tables import loan_events, without_stand_ins
from replay.months import months_later
from replay.repeated_ids import refuse_tape, refuse_tape_in_parts
from replay.rows import EARLIEST
from replay.ticks import tick_of
from replay.timetable import Span, Timetable

log = logging.getLogger(__name__)


class Replay:
    """Events from a table with a row per loan or per event. A Parquet file is read only when the clock reaches it.

    Events dated after `as_of` are counted in `after_as_of`, and go no further. By default it is the latest date in
    the table that is not in the future.
    """

    def __init__(
        self,
        source: Any,
        columns: Columns,
        options: ReadOptions,
        *,
        horizon: int,
        as_of: date | None = None,
        features: Sequence[str] = (),
        workout: int = 0,
        month_ends: bool = True,
        max_rejected: float = 0.05,
    ) -> None:
        self._horizon, self._workout, self._max_rejected = horizon, workout, max_rejected
        self._month_ends, self._protected = month_ends, columns.protected
        self._parts, self._names = _open(source, columns, options, max_rejected)
        self._time = self._names.get("originated") or self._names["date"]
        present = dict.fromkeys(name for part in self._parts for name in part.columns)
        others = [name for name in present if name not in self._names.values()]
        self.features = [name for name in others if name not in columns.ignore]
        if features:
            self.features = find_columns(self.features, features, self._parts[0].source)
        unused = [name for name in others if name not in self.features]
        self._witnesses = [name for name in unused if suggests(name, "outcome") or suggests(name, "loan id")]
        self.contradictions = Contradictions(self._names)
        self.rows, self.after_as_of = sum(part.rows for part in self._parts), 0
        #: How many loans to expect; 0 if the rows do not tell.
        self.known_loans = self.rows if "originated" in self._names else 0
        self._dated_features: set[str] = set()
        self._starts = [self._dates(part, [self._time]).min() for part in self._parts]
        self.as_of = as_of or self._latest_date()

    def _dates(self, part: Part, columns: Sequence[str]) -> pl.Series:
        dates = pl.concat(part.read(columns).frame.get_columns())
        return dates.filter(dates >= EARLIEST)

    def _latest_date(self) -> date:
        columns = [self._time, *(self._names[role] for role in ("entered", *OUTCOME_DATES) if role in self._names)]
        latest = pl.Series([EARLIEST])
        if "bad" in self._names:
            log.info("With no --as-of, every flag is taken as final. If young loans may yet turn bad, give --as-of.")
        for part in self._parts:
            dates = self._dates(part, columns)
            if "bad" in self._names:
                last = self._dates(part, [self._time]).top_k(1)
                dates.append(months_later(last, self._horizon, self._month_ends).clip(None, date.today()))
            if (future := dates > date.today()).any():
                log.warning("%s has dates in the future, which are not used unless --as-of reaches them.", part.source)
            latest.append(dates.filter(~future).top_k(1))
        return latest.sort()[-1]

    @property
    def first_day(self) -> date:
        return min((start for start in self._starts if isinstance(start, date)), default=self.as_of)

    @cached_property
    def _middle(self) -> tuple[int, Events]:
        """The part nearest the middle that holds loans."""
        for number in sorted(range(len(self._parts)), key=lambda at: abs(at - len(self._parts) // 2)):
            if (events := self._read(self._parts[number])).loans.height:
                break
        return number, events

    def preview(self) -> Events:
        """Some of the events, their whole future included: for checking the table, never for learning."""
        return self._middle[1]

    def _read(self, part: Part) -> Events:
        table = part.read([*dict.fromkeys(self._names.values()), *self.features, *self._witnesses])
        names = {role: name for role, name in self._names.items() if name in table.frame.columns}
        for name, dtype in table.frame.schema.items():
            if dtype == pl.Date and name in self.features and name not in self._dated_features:
                self._dated_features.add(name)
                log.warning("'%s' holds dates, so it is not used as a feature. --ignore silences this.", name)
        features = [name for name in self.features if name in table.frame.columns and name not in self._dated_features]
        if "originated" in names:
            table = without_stand_ins(table, names)
            refuse_tape(table.frame, names, part.source, self._max_rejected, self._witnesses)
            self.contradictions.add(part.source, table, [*features, *self._witnesses])
            events = loan_events(
                table, names, features, self._horizon, self._workout, self._month_ends, self._protected
            )
        else:
            events = table_events(table, names, features)
        refuse_if_many_rejected(len(events.rejected), self.rows, events.rejected, self._max_rejected)
        return events

    def batches(self) -> Iterator[tuple[date, Events]]:
        """Each month's first day and its events, for the months that have any. Rejected rows come as they are read."""
        for span in self.spans():
            yield from span.batches()

    def spans(self) -> Iterator[Span]:
        """The same, with several months together."""
        starts = [tick_of(start if isinstance(start, date) else self.first_day, "month") for start in self._starts]
        unread = sorted(zip(starts, range(len(starts)), strict=True), reverse=True)
        previewed = dict([self.__dict__.pop("_middle")]) if "_middle" in self.__dict__ else {}
        timetable, self.after_as_of = Timetable(), 0
        while unread or timetable.earliest:
            month = min(day for day in (timetable.earliest, unread[-1][0] if unread else None) if day)
            rejected: list[Rejection] = []
            while unread and unread[-1][0] <= month:
                number = unread.pop()[1]
                events = previewed.pop(number, None) or self._read(self._parts[number])
                known, later = split(events, self.as_of + timedelta(1))
                timetable.add(known)
                self.after_as_of += len(later)
                rejected += events.rejected
                del events, known, later
            span = timetable.pop(
                min(month, tick_of(self.as_of, "month")), unread[-1][0] if unread else date.max, rejected
            )
            if span.months:
                yield span
        self.contradictions.warn()


def _open(
    source: Any, columns: Columns, options: ReadOptions, max_rejected: float
) -> tuple[list[Part], dict[str, str]]:
    """The source's parts, and the column that it has for each role."""
    roles: Sequence[str] = (*LOAN_ROLES, *(role for role in ("bad", "entered") if role in columns.named))
    parts = open_table(source, columns.roles(roles, witnesses=True), options)
    by_event = "originated" not in columns.named and "originated" not in parts[0].columns
    if by_event and len(match_columns(parts[0].columns, ["type", "date"])) == 2:
        roles, needed = (*EVENT_ROLES, *({"entered"} & set(roles))), ["loan_id", "type", "date"]
        parts = open_table(source, columns.roles(roles), options)
    else:
        needed = ["originated", "bad" if "bad" in roles else "defaulted"]
    names = {role: name for role, name in columns.names(roles).items() if any(name in part.columns for part in parts)}
    for part in parts:
        for role in [*needed, *({"loan_id", "weight"} & names.keys())]:
            if names.get(role) not in part.columns:
                missing = f"{missing_column(columns.name(role), part.columns, part.source)} {_FIXES[role]}"
                try:
                    if "date" not in roles:
                        refuse_tape_in_parts(parts, names, max_rejected)
                except InputError as fault:
                    raise InputError(f"{fault} Besides, {missing}") from None
                raise InputError(missing)
    if len(parts) > 1 and {"loan_id", "originated"} <= names.keys():
        refuse_tape_in_parts(parts, names, max_rejected)
    if "weight" in names and "weight" not in columns.named and "originated" in names:
        log.info("The column 'weight' is used as the sample weight. To leave it out, give --ignore weight.")
    if "loan_id" not in names:
        log.warning("There is no 'loan_id' column, so loans are numbered within their day. Name one with --id.")
        if len(parts) > 1:
            # Loans of one day may lie in several files, and must be numbered together.
            whole = read_table(source, columns.roles(roles, witnesses=True), options)
            parts = [_as_part(whole, as_source(source).name)]
    return parts, names


def _as_part(table: Table, source: str) -> Part:
    rows = table.frame.height + len(table.rejected)
    return Part(source, table.frame.columns, rows, lambda columns: replace(table, frame=table.frame[columns]))


_FIXES = {
    "originated": "Name the date of origination with --originated.",
    "defaulted": "Name the date of default with --defaulted, or a flag with --bad.",
    "loan_id": "Name the loan's id with --id.",
    **dict.fromkeys(("bad", "weight", "type", "date"), "Every file needs it."),
}
