"""The recent outcomes: the newest vintages that together hold enough defaults. The data sets how far back that is."""

from datetime import date

import numpy as np

from engine.core.dates import MONTH, month_start, ordinal
from engine.core.protocols import Sample
from engine.loop.book.sampling import Drawn, draw
from engine.loop.book.vintages import Vintages
from policies import Window
from policies.months import add_months

# 150 defaults fix a default rate to within 8%; telling models apart takes more.
_CALIBRATION_DEFAULTS, _WEIGHT_DEFAULTS = 150, 200
_LEAST_MONTHS, _GOODS = 3, 10_000


def for_weights(vintages: Vintages, learnable_before: date) -> Drawn:
    return _newest(vintages, learnable_before, _WEIGHT_DEFAULTS)


def for_calibration(vintages: Vintages, learnable_before: date) -> Sample:
    return _newest(vintages, learnable_before, _CALIBRATION_DEFAULTS).sample


def _newest(vintages: Vintages, end: date, defaults: int) -> Drawn:
    originated = vintages.bads_originated[vintages.bads_originated < ordinal(end)]
    start = min(month_start(int(originated[-defaults:][0]) // MONTH), add_months(end, -_LEAST_MONTHS))
    bads = int(np.count_nonzero(originated >= ordinal(start)))
    return draw(vintages, Window(start, end), goods=max(_GOODS, 5 * bads))
