"""The steps in which event time moves."""

from datetime import date, timedelta
from typing import Literal

Tick = Literal["month", "week", "day"]

POLARS_UNIT = {"month": "1mo", "week": "1w", "day": "1d"}


def tick_of(day: date, tick: Tick) -> date:
    """The first day of the tick that holds `day`. A week starts on Monday."""
    if tick == "month":
        return day.replace(day=1)
    return day - timedelta(day.weekday() if tick == "week" else 0)


def next_tick(first_day: date, tick: Tick) -> date:
    return tick_of(first_day + timedelta({"month": 31, "week": 7, "day": 1}[tick]), tick)
