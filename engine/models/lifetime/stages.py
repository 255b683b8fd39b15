"""The stages of IFRS 9, each with its reason."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.core.outcomes import Mask
from engine.core.protocols import Floats


@dataclass(frozen=True)
class StageRules:
    pd_ratio: float
    pd_rise: float
    backstop: int
    probation: int

    def assign(
        self, in_default: Mask, days_past_due: Floats, past_term: Mask, on_probation: Mask, pd: Floats, expected: Floats
    ) -> tuple[NDArray[np.int8], pl.Series]:
        """Each loan's stage, and the first rule that puts it there. `expected` is the lifetime PD as at origination."""
        risen = (pd > self.pd_ratio * expected) & (pd - expected > self.pd_rise)
        rules = [
            (3, in_default, "in default"),
            (2, days_past_due >= self.backstop, f"{self.backstop} days or more past due"),
            (2, past_term, "still open after the end of its term"),
            (2, risen, f"lifetime PD is over {self.pd_ratio:g} times what was expected at origination"),
            (2, on_probation, "on probation after a cure"),
            (1, np.ones(len(pd), dtype=np.bool_), "no significant rise in risk"),
        ]
        stages, tests, reasons = zip(*rules, strict=True)
        rule = np.select(tests, range(len(rules)))
        return np.array(stages, dtype=np.int8).take(rule), pl.Series("stage_reason", reasons).gather(rule)


def booked(stage: NDArray[np.integer], ecl_12m: Floats, ecl_lifetime: Floats, standard: str) -> Floats:
    """The loss that a standard provides for."""
    return ecl_lifetime if standard == "cecl" else np.where(stage == 1, ecl_12m, ecl_lifetime)
