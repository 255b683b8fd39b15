"""What a default's dates tell a model: features made from them, and weights that favour recent workouts."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.core.protocols import Floats

AGE = "age_at_default"
CALENDAR = ("default_year", "origination_year")
_DAYS_PER_YEAR = 365.25


def time_features(originated: pl.Series, defaulted: pl.Series) -> dict[str, pl.Series]:
    """The age at default in months, and the two dates as years with a fraction."""
    default_year, origination_year = (1970 + dates.to_physical() / _DAYS_PER_YEAR for dates in (defaulted, originated))
    age = (defaulted - originated).dt.total_days().clip(0) / (_DAYS_PER_YEAR / 12)
    return dict(zip((AGE, *CALENDAR), (age, default_year, origination_year), strict=True))


def recency(known: NDArray[np.datetime64], half_life: float | None) -> Floats:
    """Weights that halve with each `half_life` months before the latest month in `known`."""
    month = known.astype("datetime64[M]").astype(np.int64)
    return np.ones(len(known)) if half_life is None else 0.5 ** ((month.max() - month) / half_life)
