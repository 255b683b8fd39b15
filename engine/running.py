"""`engine.run`: a source through the loop, into a run folder."""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from connectors.errors import InputError
from connectors.events import Events
from connectors.kafka.address import is_topic
from connectors.tables import refuse_if_many_rejected
from engine.ledger.postings import UNKNOWN_LOAN
from engine.preflight import check_source
from engine.runs.reader import Run, RunReader
from engine.runs.stored_settings import inherited
from engine.session import Session
from engine.settings.run import RunSettings
from engine.sources import describe_source, open_source
from replay.clock import Replay

log = logging.getLogger(__name__)

Progress = Callable[[str, float], None]

_CHECKPOINT_SECONDS, _CHECKPOINT_LOANS = 5.0, 200_000
_MONTHS_AHEAD, _MOST_LATE = 6, 0.005
# Too few events say little about the share that will be rejected.
_EVENTS_TO_JUDGE = 10_000


def run(
    source: Any = None, *, config: str | Path | None = None, progress: Progress | None = None, **settings: Any
) -> Run:
    """Run a policy over loan events, as `engine run` does.

    `source` is a file, a folder, a glob, a vintage store, a pandas or polars frame, or kafka://HOST:PORT/TOPIC; None is
    a simulated mortgage book. Every flag is a keyword, and wins over the TOML file `config`. Without `out`, the run
    folder is temporary and has no report. `progress` is called with a label and the share that is done.

    >>> import engine, replay
    >>> book = replay.simulate(20_000, drift="stable", years=4, default_rate=0.05)
    >>> engine.run(book.loans, policy="stm", trigger="schedule").vintages["year"].to_list()
    [2001, 2002]
    """
    return run_with(source, RunSettings.load(config, **settings), progress or (lambda label, done: None))


def run_with(source: Any, settings: RunSettings, progress: Progress) -> Run:
    live = isinstance(source, str) and is_topic(source)
    settings, scratch = inherited(settings, live), None
    if settings.out is None:
        scratch = TemporaryDirectory(prefix="vintage-engine-")
        settings = settings.model_copy(update={"out": Path(scratch.name), "report": False})
    assert settings.out is not None
    if live:
        from engine.live import run_live

        run_live(source, settings, progress)
    else:
        # Nothing will resume a temporary run, so its source needs no fingerprint.
        _replay(source, settings, progress, fingerprint=scratch is None)
    if settings.report:
        from engine.report import write_report

        progress("Writing the report", 1.0)
        write_report(settings.out)
    result = Run(RunReader(settings.out), scratch)
    _warn_of_gaps(result)
    return result


def _replay(source: Any, settings: RunSettings, progress: Progress, fingerprint: bool) -> None:
    progress("Reading", 0.0)
    replay = open_source(source, settings)
    check_source(replay, settings)
    with Session(settings, describe_source(source) if fingerprint else "a temporary run") as session:
        if session.finished:
            log.info("%s already holds this run, finished.", session.path)
            return
        _feed(replay, session, progress)
        session.finish(replay.as_of)
        _refuse_if_many_rejected(session)
        session.checkpoint(None)


def _feed(replay: Replay, session: Session, progress: Progress) -> None:
    done = session.position and date.fromisoformat(session.position["month"])
    if done:
        log.info("Resuming after %s.", f"{done:%Y-%m}")
    days = max(1, (replay.as_of - replay.first_day).days)
    saved_at, saved_loans = time.monotonic(), len(session.loop.ledger)
    late = 0
    for month, events in _read_ahead(replay.batches()):
        if done and month <= done:
            continue
        progress(f"{month:%Y-%m}", max(0.0, (month - replay.first_day).days / days))
        session.advance(month)
        late += _late_loans(session.accept(events), session, late, replay.rows)
        if session.loop.journal.totals.received >= _EVENTS_TO_JUDGE:
            _refuse_if_many_rejected(session, replay.rows)
        if (
            time.monotonic() > saved_at + _CHECKPOINT_SECONDS
            or len(session.loop.ledger) > saved_loans + _CHECKPOINT_LOANS
        ):
            session.checkpoint({"month": month}, wait=False)
            saved_at, saved_loans = time.monotonic(), len(session.loop.ledger)
    if late:
        log.warning("%s new loans predate the warm start. Later models scored them; they are marked late.", late)
    if replay.after_as_of:
        log.info("%s events are dated after %s, and were not read.", f"{replay.after_as_of:,}", replay.as_of)


def _late_loans(scores: pl.DataFrame, session: Session, before: int, rows: int) -> int:
    """After a warm start, a table may hold new loans of closed ticks. Models from their future score them."""
    late = int(scores["late"].sum()) if scores.height else 0
    if before + late > _MOST_LATE * rows:
        raise InputError(
            f"Over {_MOST_LATE:.1%} of the table are new loans from before {session.day}, which the run in "
            f"{session.settings.warm_start} has already reached, so scoring them would look ahead. Make that run again "
            "with --as-of on the day of its last loan, and continue from it into a new --out."
        )
    return late


def _read_ahead(batches: Iterator[tuple[date, Events]]) -> Iterator[tuple[date, Events]]:
    """The same batches, read on another core while the loop works."""
    reader = ThreadPoolExecutor(1)
    try:
        coming = deque(reader.submit(next, batches, None) for _ in range(_MONTHS_AHEAD))
        while batch := coming.popleft().result():
            coming.append(reader.submit(next, batches, None))
            yield batch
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


def _warn_of_gaps(result: Run) -> None:
    totals = result.totals
    if totals["rejected"]:
        log.warning("Rows or events rejected: %s. See %s.", f"{totals['rejected']:,}", result.folder / "rejected.jsonl")
    mature = result.vintages.filter("mature")
    if not totals["unscored"] and sum(mature["measured"]) < 0.95 * sum(mature["loans"]):
        log.warning(
            "Over 5% of mature loans were censored or indeterminate, and are left out while defaults are kept. "
            "Default rates and PDs are those of the loans that remain, and may be too high for the whole book."
        )
    if result.champion is None:
        log.warning(
            "No model could be built: it takes mature loans with %s defaults. Give more history, or lower "
            "--horizon, --window or --min-defaults.",
            result.settings["min_defaults"],
        )
    elif totals["unscored"]:
        log.warning(
            "%s loans came before any model could be built, and have no score. A later --start avoids that.",
            f"{totals['unscored']:,}",
        )
