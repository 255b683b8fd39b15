"""A tape's periods, fed to a session one after another."""

from __future__ import annotations

import logging
import time
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import date
from typing import Any

from connectors.tables import refuse_if_many_rejected
from engine.commands.behaviour import refuse_row_leaks
from engine.commands.preflight import check_source
from engine.commands.sources import describe_source, open_source
from engine.commands.tapes import TapeReplay, tell_of_untidiness
from engine.core.progress import Progress
from engine.core.settings.run import RunSettings
from engine.core.threads import read_ahead
from engine.loop.book.features import FeatureStore
from engine.store.session import Session, stored_progress
from engine.store.tapes import Step

log = logging.getLogger(__name__)

# Each checkpoint writes the state of every loan.
_CHECKPOINT_SECONDS = 30.0


def run_tape(source: Any, settings: RunSettings, progress: Progress, fingerprint: bool) -> FeatureStore | None:
    """Return the features of its loans; None if the run was finished already."""
    progress("Reading", 0.0)
    described = describe_source(source) if fingerprint else {"name": "a temporary run"}
    if stored_progress(settings, described)[0]:
        log.info("%s already holds this run, finished.", settings.out)
        return None
    replay = open_source(source, settings)
    assert isinstance(replay, TapeReplay)
    check_source(replay, replay.preview(), settings)
    if settings.behavioural:
        accepted = [*settings.accept, *filter(None, [settings.borrower]), *settings.protected]
        refuse_row_leaks(replay.sample, settings.horizon, accepted)
    del replay.sample
    with Session(settings, described) as session:
        if session.finished:  # By another process, while this one read the source.
            return None
        _feed(replay, session, progress)
        session.finish(replay.as_of)
        session.checkpoint(None)
    tell_of_untidiness(session.tape.counts)
    if replay.after_as_of:
        log.info("%s rows are dated after %s, and were not read.", f"{replay.after_as_of:,}", replay.as_of)
    return session.loop.ledger.features


def _feed(replay: TapeReplay, session: Session, progress: Progress) -> None:
    journal, months = session.loop.journal, session.tape.calendar.months
    # The months of a warm start's history are passed over; so are those that this run did before it was stopped.
    position = session.position or {"history": months[-1].isoformat() if months else None, "month": None}
    history, done = (position[key] and date.fromisoformat(position[key]) for key in ("history", "month"))
    if done or history:
        log.info("Resuming after %s. Rows up to that month are not used again.", f"{done or history:%Y-%m}")
    days, rejected = max(1, (replay.as_of - replay.first_day).days), 0
    with closing(_steps(replay, session, history, done)) as steps:
        for step, checkpoint_due in steps:
            month, before = step.period.month, journal.totals.rejected
            progress(f"{month:%Y-%m}", max(0.0, (month - replay.first_day).days / days))
            session.take_step(step)
            rejected += journal.totals.rejected - before
            refuse_if_many_rejected(rejected, replay.rows, journal.examples, session.settings.max_rejected)
            if checkpoint_due:
                session.checkpoint(position | {"month": month}, wait=False)


def _steps(
    replay: TapeReplay, session: Session, history: date | None, done: date | None
) -> Generator[tuple[Step, bool]]:
    """Each step, and whether a checkpoint is due after it.

    While the loop takes one, the next is worked out and the one after that is read. But a checkpoint stores the tape
    too, which must then be no further on than the loop.
    """
    with closing(read_ahead(replay.periods.months(after=history))) as months, ThreadPoolExecutor(1) as beside:
        left = (each for each in months if not done or each[0] > done or (each[0] == done and not len(each[1])))
        steps = (session.close_period(month, rows, replay.as_of) for month, rows in left)
        coming, saved_at = beside.submit(next, steps, None), time.monotonic()
        while step := coming.result():
            if step.has_rows and time.monotonic() > saved_at + _CHECKPOINT_SECONDS:
                yield step, True
                coming, saved_at = beside.submit(next, steps, None), time.monotonic()
            else:
                coming = beside.submit(next, steps, None)
                yield step, False
