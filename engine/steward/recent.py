"""The recent outcomes: those that weigh the pool, and those that set the level."""

import os
from datetime import date

import numpy as np

from engine.ledger.sampling import Drawn, draw
from engine.ledger.stamps import MONTH, month_start, stamp
from engine.ledger.vintages import Vintages
from policies import Window
from policies.months import add_months

E = lambda k, d: type(d)(os.environ.get(k, d))


def recent(vintages: Vintages, learnable_before: date, defaults: int, mode: str) -> Drawn:
    ledger = vintages.ledger
    rows = vintages.bads[vintages.bads_originated < stamp(learnable_before)]
    first = month_start(min(ledger.months))
    goods = 20_000
    if mode == "calendar" and learnable_before > vintages.mature_before:
        when = np.sort(ledger["defaulted"].take(rows))
        since = min(int(when[-min(defaults, len(when))]), vintages.now - E("MINM", 3) * MONTH) // MONTH * MONTH
        start = max(first, add_months(month_start(since // MONTH), -ledger.horizon))
        return draw(vintages, Window(start, learnable_before, E("CHL", 0.0) or None), since=since, goods=goods)
    originated = np.sort(ledger["originated"].take(rows))
    start = min(
        month_start(int(originated[-min(defaults, len(rows))]) // MONTH), add_months(learnable_before, -E("MINM", 3))
    )
    return draw(vintages, Window(max(start, first), learnable_before), goods=goods)


def for_weights(vintages, before):
    return recent(vintages, before, E("WN", 500), E("WM", "vintage"))


def for_level(vintages, before):
    return recent(vintages, before, E("LN", 100), E("LM", "vintage"))
