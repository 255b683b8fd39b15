"""One contender's replay: the task that a cluster's worker is given."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from engine.commands.compare.contenders import Contender
from engine.commands.compare.history import History
from engine.core.threads import one_blas_thread


def pd_name(number: int) -> str:
    return f"pd-{number}"


def counts_name(number: int) -> str:
    return f"counts-{number}"


def replay_contender(
    history: History, progress: Callable[[int, float], None] | None, task: tuple[int, Contender]
) -> None:
    """Store the PD that it gave each loan, and its counts of rebuilds and alarms. It is safe to repeat."""
    number, contender = task
    loop = contender.loop()
    loop.ledger.expect(len(history.scratch["originated"]))
    with one_blas_thread():  # as in a run, whose PDs these must equal to the bit
        for done, (month, events) in enumerate(history.scratch.batches(history.months)):
            if progress:
                progress(number, done / len(history.months))
            loop.advance(month)
            loop.accept(events)
            loop.journal.drain()
        loop.finish(history.as_of)
    history.scratch.save(counts_name(number), np.array([loop.journal.totals.rebuilds, loop.journal.totals.alarms]))
    history.scratch.save(pd_name(number), loop.ledger["pd"])
