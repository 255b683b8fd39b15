"""From a poll's messages to events, whichever of the known shapes each message has."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.events import EVENT_TYPES, Events
from connectors.kafka.messages import Messages
from connectors.messages import debezium
from connectors.messages.decoders import Record
from connectors.messages.decoding import NO_DAY, Decoded, Decoder, rejections
from connectors.messages.format import FIELDS
from engine.commands.live.rows import RowReader
from engine.commands.live.snapshots import SnapshotReader
from replay.backlog import joined
from replay.tapes.messages import SNAPSHOT

#: Which of these loans the run already has, with the same id and date.
Holds = Callable[[pl.DataFrame], NDArray[np.bool_]]

_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")


class MessageReader:
    """A message is one of our own events or a row of a table, either perhaps inside Debezium's envelope.

    A row that is sent again after a change tells of its outcomes only: the loan keeps the features that it first had.
    `holds` knows which loans those are; without it, only Debezium's word for an update tells. `captured` lists the
    topics that have held envelopes, and is kept up to date. `snapshots` takes the rows of a tape.
    """

    def __init__(
        self,
        events: Decoder,
        rows: RowReader,
        captured: list[str],
        holds: Holds | None = None,
        snapshots: SnapshotReader | None = None,
    ) -> None:
        self._snapshots = snapshots
        self._events, self._rows, self._captured, self._holds = events, rows, captured, holds

    def read(self, messages: Messages) -> Decoded:
        payloads, origin, faults = messages.payloads, messages.origin(), dict[int, str]()
        records = self._events.quickly(payloads, origin, faults)
        if isinstance(records, Decoded):
            return records
        changes = self._opened(messages, records, faults)
        days = np.full(len(payloads), NO_DAY)
        if self._snapshots:
            self._snapshots.read(changes, origin, days, faults)
        else:
            for at in [at for at, each in changes.items() if each.row and each.row.get("type") == SNAPSHOT]:
                faults[at] = "the message is a tape's snapshot, which a worker does not score. Use `engine run`"
                del changes[at]
        rows = {at: each for at, each in changes.items() if each.row is not None and not self._is_event(each.row)}
        own = sorted(faults.keys() | {at for at, each in changes.items() if each.row is not None} - rows.keys())

        parts, repeats = [], 0
        if own:
            given = [{} if at in faults else changes[at].row or {} for at in own]
            own_faults = {place: faults[at] for place, at in enumerate(own) if at in faults}
            decoded = self._events.carefully(given, own_faults, [payloads[at] for at in own], origin[own])
            days[own] = decoded.days
            faults |= {own[at]: reason for at, reason in decoded.faults.items()}
            parts.append(replace(decoded.events, rejected=()))
        if rows:
            events, repeats = self._from_rows(rows, days, faults)
            parts.append(
                replace(events, loans=_placed(events.loans, origin), outcomes=_placed(events.outcomes, origin))
            )

        rejected = rejections(faults, payloads, origin)
        snapshot = np.zeros(len(payloads), np.bool_)
        snapshot[[at for at, each in changes.items() if each.op == debezium.SNAPSHOT]] = True
        return Decoded(replace(joined(parts), rejected=rejected), days, sorted(faults), snapshot, repeats)

    def _opened(self, messages: Messages, records: list[Record], faults: dict[int, str]) -> dict[int, debezium.Change]:
        changes = {}
        for (topic, _), span in messages.spans.items():
            for at in range(span.start, span.stop):
                if at not in faults:
                    try:
                        changes[at] = change = debezium.opened(records[at], self._holds_dates)
                    except ValueError as fault:
                        faults[at] = str(fault)
                        continue
                    if change.op and topic not in self._captured:
                        self._captured.append(topic)
                elif messages.payloads[at] is None and topic in self._captured:
                    del faults[at]  # The tombstone that follows a delete.
        return changes

    def _holds_dates(self, field: str) -> bool:
        return self._rows.holds_dates(field) or bool(self._snapshots and self._snapshots.holds_dates(field))

    def _is_event(self, record: Record) -> bool:
        kind: Any = record.get("type")
        if "features" in record and "type" in record:
            return kind in EVENT_TYPES or self._rows.originated(record) is None
        day, plain = record.get("date"), record.keys() <= FIELDS and type(record.get("loan_id")) is str
        return plain and kind in EVENT_TYPES and type(day) is str and bool(_ISO_DAY.fullmatch(day))

    def _from_rows(
        self, rows: dict[int, debezium.Change], days: NDArray[np.datetime64], faults: dict[int, str]
    ) -> tuple[Events, int]:
        """The rows' events, and how many of the rows repeat a loan. Each row's date goes into `days`."""
        events, news, restatable = self._rows.read(rows, faults)
        days[news["position"].to_numpy()] = news["date"].to_numpy()
        loans = events.loans
        if not loans.height:
            return events, 0
        again = np.isin(loans["position"].to_numpy(), list(restatable))
        if self._holds:
            first = loans.select(pl.col("position") == pl.col("position").min().over("loan_id", "date")).to_series()
            again &= ~first.to_numpy() | self._holds(loans)
        else:
            again &= np.array([self._is_update(rows[at]) for at in loans["position"]])
        new = pl.Series(~again)
        at, originated = loans["position"].filter(new).to_numpy(), loans["date"].filter(new).to_numpy()
        # A snapshot's outcomes have happened, whereas a row that is sent in date order may tell of its future.
        in_snapshot = np.array([rows[each].op == debezium.SNAPSHOT for each in at.tolist()], np.bool_)
        days[at] = np.where(in_snapshot, np.fmax(days[at], originated), originated)
        return events.filter(new), int(again.sum())

    def _is_update(self, change: debezium.Change) -> bool:
        """An application's row may get its date of origination in an update."""
        before = change.before or {}
        column = self._rows.originated(before)
        return change.op == debezium.UPDATED and (column is None or before[column] is not None)


def _placed(events: pl.DataFrame, origin: pl.DataFrame) -> pl.DataFrame:
    """Events whose `position` is their message's row, with that message's source and offset."""
    return events.with_columns(origin[events["position"]])
