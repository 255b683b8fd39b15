"""The loss-given-default model of a run."""

from datetime import date, timedelta

import numpy as np

from engine.journal import Version
from engine.ledger.stamps import MONTH, month_start, stamp
from engine.ledger.vintages import Vintages
from engine.settings.run import LoopSettings
from engine.steward.workshop import Workshop
from policies import Window
from policies.months import add_months, months_between

_MOST_WORKOUTS = 100_000


def rebuild_losses(vintages: Vintages, window: Window, settings: LoopSettings, workshop: Workshop) -> Version | None:
    """Fit on the workouts that ended in as many recent months as the window has mature ones; None if too few have.

    A window that reaches the first vintage takes every workout. Only features known at origination are used.
    """
    from engine.recovery.model import fit_lgd

    ledger = vintages.ledger
    rows, lgd = ledger.workouts()
    order = np.argsort(rows)
    rows, lgd = rows[order], lgd[order]
    ended = np.where(ledger["weight"].take(rows) > 0, ledger["resolved"].take(rows), -(2**30))
    known = np.sort(ended[ledger["weight"].take(rows) > 0])
    if len(known) < settings.min_defaults:
        return None
    whole = window.start <= month_start(min(ledger.months))
    first = (
        date.min if whole else add_months(vintages.day, -max(1, months_between(window.start, vintages.mature_before)))
    )
    since = min(max(stamp(first), int(known[-_MOST_WORKOUTS:][0])), int(known[-settings.min_defaults])) // MONTH * MONTH
    rows, lgd = rows[ended >= since], lgd[ended >= since]
    canonical, features = ledger.canonical(rows)
    model = fit_lgd(
        features, lgd[np.searchsorted(rows, canonical)], ledger["weight"].take(canonical), settings, settings.seed
    )
    card = {
        "learner": settings.lgd_learner,
        "ensemble": settings.lgd_ensemble,
        "window": {"first": month_start(since // MONTH).isoformat(), "last": (vintages.day - timedelta(1)).isoformat()},
        "workouts": len(rows),
    }
    return workshop.version(vintages, model, card)
