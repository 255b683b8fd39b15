"""A replay: a table's months, fed to a session one after another."""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from connectors.errors import InputError
from connectors.events import Events
from connectors.tables import refuse_if_many_rejected
from engine.commands.preflight import check_source
from engine.commands.sources import describe_source, open_source
from engine.core.progress import Progress
from engine.core.settings.run import RunSettings
from engine.loop.book.encoding import encode
from engine.loop.book.features import FeatureStore
from engine.loop.book.outcome_matching import UNKNOWN_LOAN
from engine.loop.journal import ScoredLoans
from engine.store.session import Session, stored_progress
from replay.clock import Replay
from replay.timetable import Span

log = logging.getLogger(__name__)

Months = Iterator[tuple[date, Events]]

_CHECKPOINT_SECONDS, _CHECKPOINT_LOANS = 5.0, 200_000
_SPANS_AHEAD = 4
_MOST_LATE = 0.005
# Too few events say little about the share that will be rejected.
_EVENTS_TO_JUDGE = 10_000


def run_replay(source: Any, settings: RunSettings, progress: Progress, fingerprint: bool) -> FeatureStore | None:
    """Return the features of its loans; None if the run was finished already."""
    progress("Reading", 0.0)
    described = describe_source(source) if fingerprint else {"name": "a temporary run"}
    finished, position = stored_progress(settings, described)
    if finished:
        log.info("%s already holds this run, finished.", settings.out)
        return None
    replay = open_source(source, settings)
    preview = replay.preview()
    with _read_ahead(_encoded(span, settings, _last_month(position)) for span in replay.spans()) as months:
        check_source(replay, preview, settings)
        del preview
        with Session(settings, described) as session:
            if session.finished:  # By another process, while this one read the source.
                return None
            session.loop.ledger.expect(replay.known_loans)
            _feed(replay, months, session, progress)
            session.finish(replay.as_of)
            _refuse_if_many_rejected(session)
            session.checkpoint(None)
    return session.loop.ledger.features


def _last_month(position: Any) -> date | None:
    return date.fromisoformat(position["month"]) if position else None


def _feed(replay: Replay, months: Months, session: Session, progress: Progress) -> None:
    done = _last_month(session.position)
    if done:
        log.info("Resuming after %s.", f"{done:%Y-%m}")
    days = max(1, (replay.as_of - replay.first_day).days)
    saved_at, saved_loans = time.monotonic(), len(session.loop.ledger)
    late = 0
    for month, events in months:
        if done and month <= done:
            continue
        progress(f"{month:%Y-%m}", max(0.0, (month - replay.first_day).days / days))
        session.advance(month)
        late += _late_loans(session.accept(events), session, late, replay.rows)
        if session.loop.journal.totals.received >= _EVENTS_TO_JUDGE:
            _refuse_if_many_rejected(session, replay.rows)
        unsaved = len(session.loop.ledger) - saved_loans
        # Towards the end checkpoints come sooner, so that little is left to write when the loop is done.
        left = replay.known_loans - len(session.loop.ledger)
        ending = left >= 0 and unsaved > max(3 * left, _CHECKPOINT_LOANS // 10) and not session.writing
        if ending or unsaved > _CHECKPOINT_LOANS or time.monotonic() > saved_at + _CHECKPOINT_SECONDS:
            session.checkpoint({"month": month}, wait=False)
            saved_at, saved_loans = time.monotonic(), len(session.loop.ledger)
    if late:
        log.warning("%s new loans predate the warm start. Later models scored them; they are marked late.", late)
    if replay.after_as_of:
        log.info("%s events are dated after %s, and were not read.", f"{replay.after_as_of:,}", replay.as_of)


def _late_loans(scored: list[ScoredLoans], session: Session, before: int, rows: int) -> int:
    """After a warm start, a table may hold new loans of closed ticks. Models from their future score them."""
    late = sum(int(np.count_nonzero(each.late & each.reported)) for each in scored)
    if before + late > _MOST_LATE * rows:
        raise InputError(
            f"Over {_MOST_LATE:.1%} of the table are new loans from before {session.day}, which the run in "
            f"{session.settings.warm_start or session.path} has already reached, so scoring them would look ahead. "
            "Make that run again with --as-of on the day of its last loan, and continue from it into a new --out."
        )
    return late


def _encoded(span: Span, settings: RunSettings, done: date | None) -> Span:
    # Shorter ticks split each month anew, and a resumed run passes over the months that are done.
    if settings.tick != "month" or (done and span.months[-1][0] <= done):
        return span
    return replace(span, events=encode(span.events, settings.seed))


@contextmanager
def _read_ahead(spans: Iterator[Span]) -> Iterator[Months]:
    """The months one by one, read on another core from this moment on."""
    reader = ThreadPoolExecutor(1)
    coming = deque(reader.submit(next, spans, None) for _ in range(_SPANS_AHEAD))

    def in_turn() -> Months:
        while span := coming.popleft().result():
            coming.append(reader.submit(next, spans, None))
            yield from span.batches()

    try:
        yield in_turn()
    finally:
        reader.shutdown(cancel_futures=True)


def _refuse_if_many_rejected(session: Session, rows: int = 0) -> None:
    journal = session.loop.journal
    if journal.totals.rejected:
        # A rejected loan's outcomes follow it, and would hide the cause.
        examples = [each for each in journal.examples if each.reason != UNKNOWN_LOAN] or journal.examples
        refuse_if_many_rejected(
            journal.totals.rejected, max(rows, journal.totals.received), examples, session.settings.max_rejected
        )
