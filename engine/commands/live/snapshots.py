"""A tape's rows on a topic. They wait until their month is whole, and then take the same step as a file's."""

import logging
import re
import uuid
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.errors import InputError
from connectors.files import atomic
from connectors.messages.debezium import Change
from connectors.messages.decoders import Record
from connectors.messages.format import LAST_DAY
from connectors.tables import ReadOptions, Roles, match_columns
from connectors.tables.words import SPECIAL_MISSING, tell_of_words
from engine.commands.live.rows import RowKind, RowReader
from engine.commands.tapes import tape_columns
from engine.core.settings.run import RunSettings
from engine.store.parts import with_features, without_features
from engine.store.transaction import CHECKPOINT
from replay.columns import Columns
from replay.rows import without
from replay.tapes.columns import TapeColumns
from replay.tapes.messages import SNAPSHOT, SNAPSHOT_FIELDS
from replay.tapes.rows import Rows, joined, rows_of

# Set before our own fields, so that no feature can be taken for one.
_OWN = "snapshot."
_NUMBER = re.compile(r"\s*-?(\d+\.?\d*|\.\d+)\s*")
_FOLDER = f"{CHECKPOINT}/snapshots"


@dataclass(frozen=True)
class _TapeRoles(Columns):
    tape: TapeColumns | None = None

    def roles(self, roles: Sequence[str], witnesses: bool = False) -> Roles:
        assert self.tape
        return self.tape.roles()


class _TapeRowReader(RowReader):
    """Types a tape's rows as a topic's other rows are. With no `options`, text is kept as it stands."""

    def __init__(
        self, tape: TapeColumns, options: ReadOptions | None, kinds: dict[str, bool], only: Sequence[str]
    ) -> None:
        super().__init__(_TapeRoles(**vars(tape.shared), tape=tape), options or ReadOptions(), kinds, only)
        if options is None:
            self._point = None
        self._tape, self._names = tape, tape.names()

    def is_dated(self, record: Record) -> bool:
        return any(self._role_of(field) == "date" for field in record)

    def rows(self, changes: Mapping[int, Change], faults: dict[int, str]) -> Rows:
        """Each row has its message's number as `position`."""
        groups: dict[tuple[str, ...], dict[int, Record]] = defaultdict(dict)
        for at, change in changes.items():
            try:
                row = self._flat(change)
                groups[tuple(row)][at] = row
            except ValueError as fault:
                faults[at] = str(fault)
        batches = []
        for fields, records in groups.items():
            named = {self._names[role] for role in map(self._role_of, fields) if role} | {self._tape.period}
            roles = tuple(role for role, name in self._names.items() if name in named or role == "loan_id")
            table, names, features, _ = self._typed(RowKind("loan", roles), records, False)
            checks = [
                (pl.col(names["date"]) > LAST_DAY, f"its date is after {LAST_DAY}"),
                (pl.col(names["loan_id"]) == "", "its loan's id is empty"),
            ]
            table = without(table, checks)
            batches.append(rows_of(table, self._tape, names, features))
        rows = joined(batches)
        faults |= {each.position: each.reason for each in rows.rejected}
        return replace(rows, rejected=())


class SnapshotReader:
    """Reads the snapshots that `engine publish` sends and, with --period, rows of the user's own tape."""

    def __init__(self, settings: RunSettings, kinds: dict[str, bool]) -> None:
        self._kinds, self._columns, self._only = kinds, settings.columns(), settings.feature_names
        named = {role: _OWN + field for role, field in SNAPSHOT_FIELDS.items()}
        period, arrears, balance, status = map(named.pop, ("date", "arrears", "balance", "status"))
        own = TapeColumns(replace(self._columns, named=named), period, arrears, False, balance, status)
        self._own = _TapeRowReader(own, None, kinds, settings.feature_names)
        users = tape_columns(settings) if settings.period else None
        self._users = users and _TapeRowReader(users, settings.read_options(), kinds, settings.feature_names)
        self._tick = settings.tick
        self._latest = Rows()

    def holds_dates(self, field: str) -> bool:
        return bool(self._users and self._users.holds_dates(field))

    def take(self) -> Rows:
        """The rows of the last poll, with the day on which each became `known`."""
        rows, self._latest = self._latest, Rows()
        return rows

    def read(
        self, changes: dict[int, Change], origin: pl.DataFrame, days: NDArray[np.datetime64], faults: dict[int, str]
    ) -> None:
        """Take the snapshots out of `changes`. Each one's date goes into `days`, or its fault into `faults`."""
        own = {at: each for at, each in changes.items() if each.row and each.row.get("type") == SNAPSHOT}
        known = {at: day for at, each in own.items() if (day := (each.row or {}).get("known"))}
        users = {
            at: each
            for at, each in changes.items()
            if self._users and at not in own and each.row and self._users.is_dated(each.row)
        }
        if not (own or users):
            return
        if self._tick != "month":
            raise InputError("The topic holds a tape's snapshots, which move a month at a time. Leave out --tick.")
        self._settle_kinds([_features(each.row or {}) for each in own.values()])
        flat = {at: each._replace(row=_flat(each.row or {})) for at, each in own.items()}
        rows = joined([self._own.rows(flat, faults), *([self._users.rows(users, faults)] if self._users else [])])
        for at in (*own, *users):
            del changes[at]
        if len(rows):
            places = rows.facts["position"]
            stated = places.replace_strict(
                {at: str(day) for at, day in known.items()}, default=None, return_dtype=pl.String
            )
            facts = rows.facts.with_columns(
                *origin[places], known=pl.max_horizontal("date", stated.str.to_date("%Y-%m-%d", strict=False))
            )
            days[places.to_numpy()] = facts["known"].to_numpy()
            self._latest = replace(rows, facts=facts)

    def _settle_kinds(self, features: Sequence[Record]) -> None:
        """JSON has types of its own: what is sent as text stays a category, and a number stays one beside any words."""
        for name in sorted(set().union(*features) - self._kinds.keys()):
            declared = match_columns(
                [name], [*self._columns.ignore, *self._columns.categorical, *self._columns.numeric]
            )
            if declared or (self._only and not match_columns([name], self._only)):
                continue
            values = [each.get(name) for each in features]
            texts = Counter(value for value in values if isinstance(value, str) and value)
            has_numbers = any(type(value) in (int, float) for value in values)
            if any(_NUMBER.fullmatch(text) or not (has_numbers or re.match(SPECIAL_MISSING, text)) for text in texts):
                self._kinds[name] = True
            elif texts:
                self._kinds[name] = False
                tell_of_words(name, texts)


def _features(record: Record) -> Record:
    features = record.get("features")
    return features if isinstance(features, dict) else {}


def _flat(record: Record) -> Record:
    return {_OWN + field: record[field] for field in SNAPSHOT_FIELDS.values() if field in record} | _features(record)


def _stored_rows(path: Path) -> Rows:
    facts, features = without_features(pl.read_ipc(path.read_bytes()))
    return Rows(facts, features) if features.width else Rows(facts)


class WaitingSnapshots:
    """Rows by the month in which they became known. `files` are those of the last checkpoint."""

    def __init__(self, folder: Path, files: list[str]) -> None:
        self._folder = folder / _FOLDER
        self._batches: list[tuple[date, Rows, str | None]] = [
            (date.fromisoformat(name[:10]), _stored_rows(self._folder / name), name) for name in files
        ]
        self._recent = [files]

    @property
    def last_day(self) -> date | None:
        return max(filter(None, (rows.last_day for _, rows, _ in self._batches)), default=None)

    def __len__(self) -> int:
        return sum(len(rows) for _, rows, _ in self._batches)

    def add(self, rows: Rows) -> None:
        month = rows.facts["known"].dt.month_start()
        for first in month.unique().sort():
            own = rows[month == first]
            self._batches.append((first, replace(own, facts=own.facts.drop("known")), None))

    def whole_months(self, before: date, closed: date | None) -> Iterator[tuple[date, Rows]]:
        """Take out the months that begin `before` a day. Rows of a month that is `closed` come with the next one."""
        for month in sorted({month for month, _, _ in self._batches if (closed or date.min) < month < before}):
            due = [rows for first, rows, _ in self._batches if first <= month]
            self._batches = [batch for batch in self._batches if batch[0] > month]
            yield month, joined(due)

    def store(self) -> list[str]:
        """Write the new rows, and return the files that a checkpoint must name."""
        new: dict[date, list[Rows]] = defaultdict(list)
        for month, rows, _ in (batch for batch in self._batches if batch[2] is None):
            new[month].append(rows)
        self._batches = [batch for batch in self._batches if batch[2]]
        for month, batches in new.items():
            name, rows = f"{month}-{uuid.uuid4().hex}.arrow", joined(batches)
            with atomic(self._folder / name) as scratch:
                with_features(rows.facts, rows.features).write_ipc(scratch, compression="lz4")
            self._batches.append((month, rows, name))
        files = [name for _, _, name in self._batches if name]
        if files != self._recent[-1]:
            # The last checkpoint may still be on its way to the disk, so the one before it keeps its files too.
            self._recent = [*self._recent[-2:], files]
            needed = {name for own in self._recent for name in own}
            for path in (path for path in self._folder.glob("*.arrow") if path.name not in needed):
                path.unlink()
        return files

    def tell(self) -> None:
        if len(self):
            logging.getLogger(__name__).warning(
                "Snapshots held until their month is known to be whole: %s. --as-of says that it is.", f"{len(self):,}"
            )
