"""Messages that are rows of the user's own tables. They are typed, and become events, by the code that reads a table.

A table's conventions are settled by all its rows. A stream's would then depend on where a poll ended, so a date that
could be read in two ways needs its flag.
"""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain
from typing import Literal, NamedTuple

import polars as pl

from connectors.errors import InputError
from connectors.events import Events
from connectors.messages.debezium import SNAPSHOT, Change
from connectors.messages.decoders import Record
from connectors.messages.format import BLANKS, BLANKS_SEPARATOR, LAST_DAY, MAX_FEATURES, MAX_NAME_LENGTH
from connectors.quiet import without_warnings
from connectors.tables import ReadOptions, Table, match_columns
from connectors.tables.cells import Point
from connectors.tables.columns import type_columns
from connectors.tables.date_numbers import DateNumbers
from connectors.tables.inference import CODE
from connectors.tables.json_lines import flatten
from connectors.tables.names import is_pattern
from connectors.tables.table import origin_of
from replay.backlog import joined
from replay.columns import EVENT_ROLES, LOAN_ROLES, OUTCOME_DATES, Columns
from replay.event_tables import table_events
from replay.loan_tables import loan_events, without_stand_ins
from replay.rows import EARLIEST, without

log = logging.getLogger(__name__)

_DATE_ROLES = ("originated", "entered", "date", *OUTCOME_DATES)
_SOURCE = "the topic"
_DAY_FIRST_OR_NOT = r"^\s*\d{1,2}[-/. ]\d{1,2}[-/. ]\d{2,4}\b"
_COUNT_OF_DAYS = r"^\s*-?[1-9]\d{1,4}(\.\d+)?\s*$"
_BASE64 = r"^([A-Za-z0-9+/]{4}){0,5}([A-Za-z0-9+/]{4}|[A-Za-z0-9+/]{3}=|[A-Za-z0-9+/]{2}==)$"
_NO_NEWS = pl.DataFrame(schema={"position": pl.Int64, "date": pl.Date})


class RowKind(NamedTuple):
    """What a row is: a `loan`, an `event`, a loan's `arrears` on a day, or the dates of its `outcomes` alone."""

    name: Literal["loan", "event", "arrears", "outcomes"]
    roles: tuple[str, ...]


class RowReader:
    """`kinds` says which features are categorical, and is kept up to date. With `only`, other features are passed over.

    If `scoring`, so is a row that has none of those: it tells of an outcome.
    """

    def __init__(
        self,
        columns: Columns,
        options: ReadOptions,
        kinds: dict[str, bool],
        only: Sequence[str] = (),
        *,
        horizon: int = 12,
        workout: int = 0,
        month_ends: bool = True,
        scoring: bool = False,
    ) -> None:
        self._columns, self._given, self._kinds, self._only = columns, options, kinds, only
        self._options = replace(options, date_order=options.date_order or "ymd", decimal=options.decimal or ".")
        self._terms, self._scoring = (horizon, workout, month_ends), scoring
        self._loan_roles = (*LOAN_ROLES, *(role for role in ("bad", "entered") if role in columns.named))
        self._event_roles = (*EVENT_ROLES, *({"entered"} & columns.named.keys()))
        self._names = columns.names((*self._loan_roles, *EVENT_ROLES))
        self._point: Point | None = Point.STORED
        self._passed_over: set[str] = set()
        self._warned: set[str] = set()
        self._role_of = lru_cache(2**14)(self._role)
        self._kinds_of = lru_cache(2**12)(self._kinds_with)

    def _role(self, field: str) -> str | None:
        return next((role for role, name in self._names.items() if match_columns([field], [name])), None)

    def holds_dates(self, field: str) -> bool:
        return self._role_of(field) in _DATE_ROLES

    def originated(self, record: Record) -> str | None:
        """The record's field for the date of origination, if it has one."""
        return next((field for field in record if self._role_of(field) == "originated"), None)

    def read(self, changes: Mapping[int, Change], faults: dict[int, str]) -> tuple[Events, pl.DataFrame, set[int]]:
        """The events of rows, each with its row's number as `position`; the latest date of each row, its origination
        apart; and the rows that are a loan's, and so may come again. A row's fault goes into `faults`.
        """
        groups: dict[RowKind, dict[int, Record]] = defaultdict(dict)
        for at, change in changes.items():
            try:
                row = self._flat(change)
                for kind in self._kinds_of(tuple(row)):
                    groups[kind][at] = row
            except ValueError as fault:
                faults[at] = str(fault)
        untyped = any(change.op and not change.typed for change in changes.values())
        parts, news = [], [_NO_NEWS]
        for kind, rows in groups.items():
            table, names, features, spellings = self._typed(kind, rows, untyped)
            events = self._events(kind, table, names, features)
            faults |= {each.position: each.reason for each in events.rejected}
            parts.append(replace(events, loans=_with_blanks(events, rows, spellings), rejected=()))
            dates = [names[role] for role in ("date", *OUTCOME_DATES) if role in names]
            news.append(table.frame.select(position=table.origin["position"], date=pl.max_horizontal(dates)))
        sound = ~pl.col("position").is_in(list(faults))
        events, latest = joined(parts), pl.concat(news).filter(sound).group_by("position").max()
        loans = {at for kind, rows in groups.items() if kind.name == "loan" for at in rows}
        return events.filter(sound, sound), latest, loans

    def _flat(self, change: Change) -> Record:
        row: Record = {}
        try:
            if fault := flatten(change.row or {}, "", row, 1):
                raise ValueError(fault)
        except RecursionError:
            raise ValueError("the message is nested too deep") from None
        if "bad" in self._names and change.op not in (None, SNAPSHOT):
            # In a row that is still changing, an empty flag is one that has not been raised yet.
            row |= {field: False for field, value in row.items() if value is None and self._role_of(field) == "bad"}
        return row

    def _kinds_with(self, fields: tuple[str, ...]) -> list[RowKind]:
        roles = [role for role in map(self._role_of, fields) if role]
        if len(fields) > MAX_FEATURES or not all(0 < len(each) <= MAX_NAME_LENGTH for each in fields):
            raise ValueError(f"a row may have {MAX_FEATURES:,} fields, with names of 1 to {MAX_NAME_LENGTH} characters")
        if any(map(is_pattern, fields)):
            raise ValueError("a field's name must not be * or of the form ^...$")
        if twice := next((role for role in roles if roles.count(role) > 1), None):
            raise ValueError(f"two fields could be '{self._names[twice]}'")

        def kind(name: Literal["loan", "event", "arrears", "outcomes"], own: Sequence[str]) -> RowKind:
            # To lack one of these means something else than to have it empty.
            lacking = {"weight", "resolved"} - {*roles, *(self._columns.named if name == "loan" else ())}
            return RowKind(name, tuple(role for role in own if role in self._names and role not in lacking))

        if "originated" in roles:
            kinds = [kind("loan", self._loan_roles)]
        elif {"type", "date"} <= {*roles}:
            kinds = [kind("event", self._event_roles)]
        elif self._scoring and "loan_id" in roles and not match_columns(fields, self._only):
            return []
        else:
            kinds = [kind("arrears", ("loan_id", "date", "days_past_due"))] * ({"date", "days_past_due"} <= {*roles})
            kinds += [kind("outcomes", ("loan_id", "lgd", *OUTCOME_DATES))] * bool({*roles} & {*OUTCOME_DATES})
        if not kinds:
            raise ValueError(
                f"the message is no event, for want of 'type' and 'date', and no row of a loan, for want of "
                f"'{self._columns.name('originated')}'. Name the date of origination with --originated, or that of a "
                f"default with --defaulted. Its fields are: {', '.join(fields)[:200]}"
            )
        if "loan_id" not in roles:
            raise ValueError(f"the row has no '{self._columns.name('loan_id')}'. Name the loan's id with --id")
        return kinds

    def _typed(
        self, kind: RowKind, rows: dict[int, Record], untyped: bool
    ) -> tuple[Table, dict[str, str], list[str], dict[str, list[str]]]:
        """Rows of one kind as a table; its column for each role; its features; and the fields of each wanted one."""
        names = {role: self._names[role] for role in kind.roles}
        fields = dict.fromkeys(chain.from_iterable(rows.values()))
        by_role = {field: names[role] for field in fields if (role := self._role_of(field)) in names}
        others = [field for field in fields if field not in by_role] if kind.name in ("loan", "event") else []
        wanted, surplus = self._wanted(others, kind)
        text = pl.from_dicts(list(rows.values()), dict.fromkeys([*by_role, *wanted], pl.String), strict=False)
        spellings = defaultdict(list)
        for field, name in (by_role | wanted).items():
            spellings[name].append(field)
        empty = {name: pl.lit(None, pl.String) for name in names.values() if name not in spellings}
        text = text.select(**{name: pl.coalesce(own) for name, own in spellings.items()}, **empty)

        table = Table(text, origin_of(_SOURCE, pl.Series(list(rows))))
        if surplus:
            many = pl.Series([not surplus.isdisjoint(row) for row in rows.values()])
            table = table.without(many, f"it would take the stream past the limit of {MAX_FEATURES:,} features")
        given = self._columns.roles(kind.roles)
        roles: dict[str, str | None] = {name: role for name, role in given.by_name().items() if name in names.values()}
        dates = [name for name in given.dates if name in roles]
        table = without(table, self._doubts(dates))
        if self._given.date_numbers:
            table = DateNumbers(self._given.date_numbers).spelt_out(table, dates)
        features = [name for name in dict.fromkeys(wanted.values()) if self._has_kind(table, name, untyped)]
        self._warn_of_codes(table, features)
        roles |= {name: "categorical" if self._kinds[name] else "numeric" for name in features}
        with without_warnings("connectors.tables"):  # They were given for each column when it was new.
            table = type_columns(table, roles, self._options, _SOURCE, self._point)
        return table, names, features, {name: spellings[name] for name in wanted.values()}

    def _wanted(self, fields: list[str], kind: RowKind) -> tuple[dict[str, str], set[str]]:
        """The feature that each wanted field holds, and the new fields for which there is no room."""
        reserved = self._loan_roles if kind.name == "loan" else EVENT_ROLES
        unwanted = [name for name in (*self._columns.ignore, *reserved) if name not in self._columns.categorical]
        wanted = {}
        for field in fields:
            if field in self._passed_over:
                continue
            if field in self._kinds:
                wanted[field] = field
            elif not match_columns([field], unwanted) and (not self._only or match_columns([field], self._only)):
                wanted[field] = next(iter(match_columns([field], self._kinds)), field)
        new = [field for field, name in wanted.items() if name not in self._kinds]
        surplus = set(new[max(MAX_FEATURES - len(self._kinds), 0) :])
        return {field: name for field, name in wanted.items() if field not in surplus}, surplus

    def _doubts(self, dates: list[str]) -> list[tuple[pl.Expr, str]]:
        doubts = {
            _DAY_FIRST_OR_NOT: not self._given.date_order and "begins with its day or its month. Give --date-order",
            _COUNT_OF_DAYS: not self._given.date_numbers and "is a count of days. Give --date-numbers",
        }
        return [
            (pl.col(name).str.contains(pattern), f"The date in '{name}' {words}, which a topic cannot show.")
            for pattern, words in doubts.items()
            for name in dates
            if words
        ]

    def _has_kind(self, table: Table, name: str, untyped: bool) -> bool:
        """Whether a column is a feature. A new one gets the type that a table of its first values would give it."""
        if name in self._kinds:
            return True
        text = table.frame[name]
        if not text.count():
            return False
        roles = self._columns.roles(()).by_name()
        role = next((roles[each] for each in match_columns([name], roles)), None)
        try:
            column = type_columns(table, {name: role}, self._options, _SOURCE, Point.STORED).frame[name]
        except InputError as error:
            log.warning("%s It is not used as a feature.", error)
            self._passed_over.add(name)
            return False
        if column.dtype == pl.Date:
            log.warning("'%s' holds dates, so it is not used as a feature. --ignore silences this.", name)
            self._passed_over.add(name)
            return False
        if not column.count() and role is None:
            return False
        if untyped and not role and text.str.contains(_BASE64).all() and text.str.ends_with("=").any():
            log.warning(
                "'%s' seems to hold decimals in Base64, which with no schema can only be read as categories. "
                "Set Debezium's decimal.handling.mode to double, or send the schema too.",
                name,
            )
        self._kinds[name] = column.dtype == pl.Categorical
        return True

    def _warn_of_codes(self, table: Table, features: list[str]) -> None:
        """A table would have taken the feature for categories, had this value been among its first."""
        if self._scoring:
            return
        for name in features:
            if self._kinds[name] or name in self._warned:
                continue
            codes = table.frame[name].filter(table.frame[name].str.contains(CODE))
            if len(codes) and not match_columns([name], self._columns.numeric):
                self._warned.add(name)
                log.warning(
                    "The feature '%s' holds '%s', which is read as a number, as its first values were. If it holds "
                    "codes, start a new run that names it in --categorical.",
                    *(name, codes[0][:60]),
                )

    def _events(self, kind: RowKind, table: Table, names: dict[str, str], features: list[str]) -> Events:
        dates = [names[role] for role in _DATE_ROLES if role in names]
        table = without(table, [(pl.col(name) > LAST_DAY, f"'{name}' is after {LAST_DAY}.") for name in dates])
        if kind.name == "loan":
            return loan_events(without_stand_ins(table, names), names, features, *self._terms)
        if kind.name == "event":
            return table_events(table, names, features)
        if kind.name == "arrears":
            return table_events(_with(table, type=pl.lit("status")), names | {"type": "type"}, [])
        # The loan's own date is not at hand. The loop checks that no outcome comes before it.
        table, names = _with(table, originated=pl.lit(EARLIEST)), names | {"originated": "originated"}
        events = loan_events(table, names, [], *self._terms)
        return Events(outcomes=events.outcomes, rejected=events.rejected)


def _with(table: Table, **columns: pl.Expr) -> Table:
    return replace(table, frame=table.frame.with_columns(**columns))


def _with_blanks(events: Events, rows: Mapping[int, Record], spellings: Mapping[str, list[str]]) -> pl.DataFrame:
    """The loans, each with the features that its row names and leaves empty."""
    positions = events.loans["position"].to_list()
    blanks: list[list[str]] = [[] for _ in positions]
    for name, fields in spellings.items():
        empty = events.features[name].is_null().arg_true() if name in events.features.columns else range(len(blanks))
        for place in empty:
            if any(field in rows[positions[place]] for field in fields):
                blanks[place].append(name)
    return events.loans.with_columns(pl.Series(BLANKS, list(map(BLANKS_SEPARATOR.join, blanks)), pl.String))
