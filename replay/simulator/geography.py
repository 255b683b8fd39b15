"""A made-up map: postal areas lie in states, and most of them in a metro area. It is the same in every book."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl

POSTAL_CODES, METRO_AREAS = 850, 400
_STATES = (
    "MA RI NH ME VT CT NJ NY PA DE DC VA MD WV NC SC GA FL AL TN MS KY OH IN MI IA "
    "WI MN SD ND MT IL MO KS NE LA AR OK TX CO WY ID UT AZ NM NV CA HI OR WA AK"
)
_BOOM_STATES = ("AZ", "CA", "FL", "NV")


@dataclass(frozen=True)
class Geography:
    """A row per postal area. `lottery` lists each area in proportion to its share of loans."""

    postal_code: pl.Series
    metro_area: pl.Series
    state: pl.Series
    lottery: np.ndarray
    local_risk: np.ndarray
    boom: np.ndarray
    price: np.ndarray


@cache
def geography() -> Geography:
    rng = np.random.default_rng(1999)
    names = np.array(_STATES.split())
    size = np.where(np.isin(names, _BOOM_STATES), 3.0, 1.0)
    state = np.repeat(np.arange(len(names)), 4 + rng.multinomial(POSTAL_CODES - 4 * len(names), size / size.sum()))
    metro = np.arange(POSTAL_CODES) * METRO_AREAS // POSTAL_CODES
    rural = (np.diff(metro, prepend=-1) == 0) & (rng.random(POSTAL_CODES) < 0.3)
    prefixes = np.sort(rng.choice(np.arange(5, 1000), POSTAL_CODES, replace=False))
    share = rng.lognormal(0, 0.9, POSTAL_CODES)
    lottery = np.repeat(np.arange(POSTAL_CODES, dtype=np.uint32), np.ceil(share * 40).astype(int))
    boom = np.isin(names[state], _BOOM_STATES)
    local_risk = rng.normal(0, 0.6, len(names))[state] + rng.normal(0, 0.8, METRO_AREAS)[metro]
    price = np.exp(rng.normal(0, 0.15, METRO_AREAS)[metro] + 0.2 * boom - 0.2 * rural)
    metro_codes = [None if blank else str(10180 + 100 * code) for code, blank in zip(metro, rural, strict=True)]
    return Geography(
        postal_code=pl.Series([f"{prefix:03d}00" for prefix in prefixes], dtype=pl.Categorical),
        metro_area=pl.Series(metro_codes, dtype=pl.Categorical),
        state=pl.Series(names[state].tolist(), dtype=pl.Categorical),
        lottery=lottery,
        local_risk=local_risk.astype(np.float32),
        boom=boom,
        price=(price / price[lottery].mean()).astype(np.float32),
    )
