"""The loss-given-default model of a run."""

from datetime import timedelta

import numpy as np

from engine.core.dates import MONTH, Ordinals, month_start, ordinal
from engine.core.settings.run import LoopSettings
from engine.loop.book.vintages import Vintages
from engine.loop.management.trainer import Trainer
from engine.models.leaks import refuse_leaks
from engine.models.learners.arguments import borrower_column
from engine.models.version import Version
from policies import Window
from policies.months import add_months, months_between

_MOST_WORKOUTS = 100_000


def rebuild_losses(
    vintages: Vintages, window: Window, settings: LoopSettings, trainer: Trainer, first: bool
) -> Version | None:
    """Fit on the workouts that ended in as many recent months as the window has mature ones; None if too few have.

    A window that reaches the first vintage takes every workout. Only features known at origination are used, and
    for the run's `first` loss model they are searched for leaks.
    """
    from engine.models.loss.dates import recency
    from engine.models.loss.leaks import find_loss_leaks
    from engine.models.loss.model import fit_lgd

    ledger = vintages.ledger
    rows, lgd = ledger.workouts()
    counted = np.flatnonzero(ledger["weight"].take(rows) > 0)
    if len(counted) < settings.min_defaults:
        return None
    counted = counted[np.argsort(rows[counted])]
    rows, lgd = rows[counted], lgd[counted]
    ended = ledger["resolved"].take(rows)
    since = _first_month(vintages, window, np.sort(ended), settings.min_defaults)
    rows, lgd = rows[ended // MONTH >= since], lgd[ended // MONTH >= since]
    canonical = ledger.canonical(rows)
    months = (ledger["resolved"].take(canonical) // MONTH).astype("datetime64[M]")
    weight = ledger["weight"].take(canonical) * recency(months, settings.lgd_half_life)
    features, losses = ledger.features.take(canonical), lgd[np.searchsorted(rows, canonical)]
    features = features.drop(borrower_column(settings, list(ledger.features.kinds)) or [], strict=False)
    if first:
        refuse_leaks(find_loss_leaks(features, losses.clip(0, 1)), settings.accept)
    model = fit_lgd(features, losses, weight, settings, settings.seed)
    card = {
        "learner": settings.lgd_learner,
        "ensemble": settings.lgd_ensemble,
        "window": {"first": month_start(since).isoformat(), "last": (vintages.day - timedelta(1)).isoformat()},
        "workouts": len(rows),
    }
    return trainer.version(vintages, model, card)


def _first_month(vintages: Vintages, window: Window, ended: Ordinals, least: int) -> int:
    """Where the window of workouts starts: moved later if it holds too many, and earlier if too few."""
    first = int(ended[-_MOST_WORKOUTS:][0])
    if window.start > month_start(min(vintages.ledger.months)):
        months = max(1, months_between(window.start, vintages.mature_before))
        first = max(first, ordinal(add_months(vintages.day, -months)))
    return min(first, int(ended[-least])) // MONTH
