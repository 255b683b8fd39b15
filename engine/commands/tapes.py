"""A tape as a source: its periods, and the replay of the events that they come to."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any, TypeVar

import polars as pl

from connectors.errors import InputError
from connectors.events import Events, Rejection
from connectors.tables import refuse_if_many_rejected
from engine.core.settings.base import flag
from engine.core.settings.source import SourceSettings
from engine.core.settings.tape import TapeSettings
from engine.core.threads import read_ahead
from engine.loop.tape.book import ON_TIME_MONTHS, Rules, TapeBook
from engine.loop.tape.period import Counts, Period
from policies.months import add_months
from replay.backlog import NOTHING, Backlog, joined, split
from replay.clock import Replay
from replay.tapes.codes import DAYS_A_MONTH, status_key
from replay.tapes.columns import EXITS, TapeColumns
from replay.tapes.periods import Periods
from replay.timetable import Span

log = logging.getLogger(__name__)

Given = TypeVar("Given", bound=TapeSettings)

_STATUS_SETTINGS = dict(zip(EXITS, ("default_status", "closed_status", "censored_status"), strict=True))
_SAMPLE_ROWS = 4_000_000
_MOST_LISTED = 12


def with_stored(settings: Given, stored: Mapping[str, Any] | None) -> Given:
    """The settings, with a store's own for those that were not given. A tape's flags make no sense without --period."""
    if stored:
        given = {name: getattr(settings, name) for name in settings.model_fields_set}
        own = {name: value for name, value in stored.items() if name in type(settings).model_fields}
        settings = type(settings).load(**own | given)
    for name in ("arrears", "arrears_unit", "balance", "status", *_STATUS_SETTINGS.values()):
        if getattr(settings, name) and not settings.period:
            raise InputError(f"{flag(name)} is for a tape. Name the column that dates each row with --period.")
    return settings


def tape_columns(settings: SourceSettings) -> TapeColumns:
    assert settings.period
    statuses = {role: getattr(settings, name) for role, name in _STATUS_SETTINGS.items()}
    needs = [
        (settings.bad, "--bad has no date, and a tape dates everything. Name the flag with --defaulted."),
        (settings.entered, "On a tape a loan enters with its first row. Leave out --entered."),
        (getattr(settings, "tick", "month") != "month", "A tape moves a month at a time. Leave out --tick."),
        (settings.arrears_unit and not settings.arrears, "--arrears-unit needs the column: give --arrears."),
        (any(statuses.values()) and not settings.status, "Name the column that holds the statuses with --status."),
        (
            settings.status and not any(statuses.values()),
            "Say what --status means, with --default-status, --closed-status or --censored-status.",
        ),
    ]
    for fault, message in needs:
        if fault:
            raise InputError(message)
    in_months = settings.arrears_unit == "months"
    return TapeColumns(
        settings.columns(), settings.period, settings.arrears, in_months, settings.balance, settings.status, statuses
    )


class TapeReplay(Replay):
    """Stands wherever a `Replay` does. `periods` has the rows themselves."""

    def __init__(self, source: Any, settings: SourceSettings, as_of: date | None) -> None:
        # A store names every status that its kind of tape may have.
        self.settings, self._stored = settings, getattr(source, "settings", None) or {}
        self.periods = periods = Periods(
            source,
            tape_columns(settings),
            settings.read_options(),
            as_of=as_of,
            features=settings.feature_names,
            max_rejected=settings.max_rejected,
        )
        if not ({"arrears", "defaulted"} & periods.names.keys() or settings.default_status):
            raise InputError(
                "Nothing in the tape says that a loan defaulted. Give --arrears, or --status with --default-status, "
                "or a date or a flag with --defaulted."
            )
        if periods.as_of >= add_months(periods.last_day.replace(day=1), ON_TIME_MONTHS + 1):
            raise InputError(
                f"The tape's last period before --as-of ({periods.as_of}) is {periods.last_day}, so it cannot say what "
                "became of its loans by then. Give an earlier --as-of."
            )
        self.features, self.rows, self.as_of = periods.features, periods.rows, periods.as_of
        self.after_as_of, self.known_loans = periods.after_as_of, 0

    @property
    def first_day(self) -> date:
        return self.periods.first_day

    @cached_property
    def sample(self) -> list[Period]:
        """Some loans' whole histories, for checking the tape and never for learning. Some periods may lack features."""
        book = TapeBook(Rules.of(self.settings))
        sample = [book.close(*month, self.as_of) for month in read_ahead(self.periods.sample(_SAMPLE_ROWS))]
        rejected = [row for each in sample for row in each.events.rejected]
        if self.rows <= _SAMPLE_ROWS:
            refuse_if_many_rejected(len(rejected), self.rows, rejected, self.settings.max_rejected)
        self._check_statuses()
        if self.settings.arrears and sample:
            _check_arrears(pl.concat(each.snapshots["arrears"] for each in sample), book.counts, self.settings)
        return sample

    def _check_statuses(self) -> None:
        seen = sorted(self.periods.statuses)
        for name in _STATUS_SETTINGS.values():
            own = () if name in self._stored else getattr(self.settings, name)
            if own and not {*map(status_key, own)} & {*map(status_key, seen)}:
                listed = ", ".join(each[:60] for each in seen[:_MOST_LISTED]) + ", ..." * (len(seen) > _MOST_LISTED)
                log.warning(
                    "No row has a status of %s %s. The tape's are: %s.", flag(name), ",".join(own), listed or "none"
                )

    def preview(self) -> Events:
        events = [each.events for each in self.sample]
        return joined([each if each.features.width else Events(outcomes=each.outcomes) for each in events])

    def batches(self) -> Iterator[tuple[date, Events]]:
        _ = self.sample
        book, backlog, rejected = TapeBook(Rules.of(self.settings)), Backlog("month"), list[Rejection]()

        def before(day: date) -> Iterator[tuple[date, Events]]:
            while (month := backlog.earliest) and month < day:
                yield month, replace(backlog.pop(month), rejected=rejected.copy())
                rejected.clear()

        for month, rows in read_ahead(self.periods.months()):
            events = book.close(month, rows, self.as_of).events
            backlog.add(split(events, self.as_of + timedelta(1))[0])
            rejected += events.rejected
            # The next period may yet bring loans that were made in this one's month.
            yield from before(month)
        yield from before(date.max)
        if rejected:
            yield self.as_of.replace(day=1), replace(NOTHING, rejected=rejected)
        tell_of_untidiness(book.counts)

    def spans(self) -> Iterator[Span]:
        for month, events in self.batches():
            yield Span(events, [(month, slice(0, events.loans.height), slice(0, events.outcomes.height))])


def _check_arrears(days: pl.Series, counts: Counts, settings: SourceSettings) -> None:
    """A wrong unit would hide every default, or invent them."""
    name, behind = settings.arrears, days.filter(days > 0)
    if counts.unknown_status > 0.5 * counts.used and not len(behind):
        raise InputError(f"'{name}' holds no arrears that can be read. Name a column of numbers with --arrears.")
    if not len(behind):
        return
    if not settings.arrears_unit and (behind < 28).sum() > 0.9 * len(behind):
        raise InputError(
            f"Nearly all the arrears in '{name}' are under 28, so they may be months rather than days. "
            "Say which: --arrears-unit months or --arrears-unit days."
        )
    if settings.arrears_unit == "months" and (behind >= 28 * DAYS_A_MONTH).all():
        raise InputError(f"All the arrears in '{name}' are 28 or more, so they are days. Give --arrears-unit days.")


def tell_of_untidiness(counts: Counts) -> None:
    found = {
        "repeated rows": counts.repeated,
        "restated rows": counts.restated,
        "missing rows": counts.missing_rows,
        "unknown statuses": counts.unknown_status,
        "masked balances": counts.masked_balances,
        "loans that entered late": counts.entered_late,
        "loans that vanished": counts.vanished,
    }
    if told := "; ".join(f"{name}: {count:,}" for name, count in found.items() if count):
        log.info("The tape has %s rows for %s loans; %s.", f"{counts.rows:,}", f"{counts.loans:,}", told)
    if counts.vanished > 0.2 * counts.loans:
        log.warning(
            "%s of %s loans vanish with no reason given, and are censored. If they were repaid, say how the tape shows "
            "it, with --closed or --closed-status.",
            *(f"{counts.vanished:,}", f"{counts.loans:,}"),
        )
