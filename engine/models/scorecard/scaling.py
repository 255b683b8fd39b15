"""Points, and the odds that they stand for."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from connectors.errors import InputError
from engine.core.protocols import Floats
from engine.stats.logistic import log_odds, probability


@dataclass(frozen=True)
class Scaling:
    """`base_score` points mean `base_odds` goods to one bad, and every `pdo` more points double those odds.

    Points are rounded to `decimals` places in the table itself, so that any sum of printed points is the score.
    """

    base_score: float = 600.0
    base_odds: float = 50.0
    pdo: float = 20.0
    decimals: int = 2

    def __post_init__(self) -> None:
        if not (0 < self.pdo < 1e6 and 0 < self.base_odds < 1e9 and abs(self.base_score) < 1e6):
            raise InputError("pdo and base_odds must be above zero, and pdo and base_score under a million.")
        if not isinstance(self.decimals, int) or not 0 <= self.decimals <= 6:
            raise InputError(f"decimals must be a whole number from 0 to 6, not {self.decimals!r}.")

    @property
    def factor(self) -> float:
        return self.pdo / math.log(2)

    @property
    def offset(self) -> float:
        return self.base_score - self.factor * math.log(self.base_odds)

    def rounded(self, points: Any) -> Any:
        # Adding zero turns -0.0 into 0.0.
        return np.round(points, self.decimals) + 0.0

    def pd(self, score: Floats) -> Floats:
        return probability((self.offset - score) / self.factor)

    def score(self, pd: Floats) -> Floats:
        return self.rounded(self.offset - self.factor * log_odds(pd))
