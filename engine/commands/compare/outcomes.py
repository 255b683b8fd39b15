"""Which loans are judged on an outcome window, and what each counts for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from engine.core.outcomes import Outcomes
from engine.core.protocols import Floats
from engine.stats.incidence import counted_shares


@dataclass(frozen=True)
class Judged:
    """Some loans on one window. `goods` has a weight for every loan: what it counts for as a good one."""

    outcomes: Outcomes
    goods: Floats
    bad_rows: NDArray[np.intp]
    bads: Floats

    @classmethod
    def of(cls, outcomes: Outcomes, weight: Floats, wider: Callable[[], Floats], pd: Floats | None = None) -> Judged:
        goods = weight * counted_shares(outcomes, weight, pd, wider) * ~outcomes.bad
        bad_rows = np.flatnonzero(outcomes.mature & outcomes.bad)
        return cls(outcomes, goods, bad_rows, weight.take(bad_rows))

    @property
    def loans(self) -> int:
        return int(np.count_nonzero(self.outcomes.counted))
