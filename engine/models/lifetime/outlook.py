"""The calendar effect of the coming months.

It is what the economy's drivers give, times what they leave unexplained of the recent past. Both return to the long run
in a straight line, in logs: the second from today, and the first from the end of its scenario.
"""

from __future__ import annotations

import numpy as np

from engine.core.protocols import Floats
from engine.models.lifetime.curves import Outlook
from engine.models.lifetime.economy import Economy
from engine.models.lifetime.economy_effect import EconomyEffect
from engine.models.lifetime.hazards import Hazard

#: The recent level weighs months with this half-life, and is held to the long run as if by this many events.
HALF_LIFE, _PRIOR_EVENTS = 6.0, 5.0


def recent_level(events: Floats, expected: Floats) -> Floats:
    """For each month, the log of events over expected events, in the months up to it."""
    fading = np.exp2(-np.arange(len(events)) / HALF_LIFE)
    came, due = (np.convolve(each, fading)[: len(events)] + _PRIOR_EVENTS for each in (events, expected))
    return np.log(came / due)


def make_outlook(
    default: Hazard, repayment: Hazard, economy: Economy, effect: EconomyEffect, now: int, reversion: int
) -> Outlook:
    def lasting(months: np.ndarray) -> Floats:
        return np.clip(1 - months / (reversion + 1), 0, 1)

    explained = effect.log_factor(economy.known(default.first_month, now))
    unexplained = recent_level(default.events.sum(axis=0), (default.expected * np.exp(explained)).sum(axis=0))
    ends = [economy.end(each, now) - now for each in economy.scenarios]
    ahead, long_run = np.arange(1, max(ends) + reversion + 2), effect.long_run[:, None]
    paths = []
    for scenario, end in zip(economy.scenarios, ends, strict=True):
        own = effect.log_factor(economy.known(now, now + end, scenario)).take(ahead, axis=1, mode="clip")
        paths.append(long_run + (own - long_run) * lasting(ahead - end) + unexplained[-1] * lasting(ahead))
    speed = recent_level(repayment.events.sum(axis=0), repayment.expected.sum(axis=0))[-1]
    return Outlook(
        default=np.exp(paths),
        repayment=np.exp(speed * lasting(ahead[: reversion + 1])),
        weights=np.array([each.weight for each in economy.scenarios]),
        past=np.exp(explained + unexplained)[:, ::-1][:, : reversion + 1],
        lasting=lasting(np.arange(reversion + 2)),
    )
