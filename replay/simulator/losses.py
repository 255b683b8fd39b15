"""Workouts: how long each takes, and what share of the balance is lost."""

import numpy as np

from replay.simulator.applicants import Applicants
from replay.simulator.geography import geography


def draw_workouts(
    rng: np.random.Generator, applicants: Applicants, rows: np.ndarray, stress: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Days from default to resolution, and loss given default, for the loans in `rows` defaulting under `stress`."""
    ltv, insurance, amount = (applicants.numbers[name][rows] for name in ("ltv", "insurance_percent", "amount"))
    slump = np.log(stress)
    cured = rng.random(len(rows)) < 1 / (1 + np.exp(0.7 + (ltv - 75) / 20 + 0.5 * slump))
    days = 30 + rng.gamma(3, np.where(cured, 90, 150) * (1 + 0.2 * slump))
    lgd = draw_losses(rng, ltv, insurance, amount, applicants.area[rows], slump, days)
    return days.astype(np.int32), np.where(cured, 0, lgd).round(4)


def draw_losses(
    rng: np.random.Generator,
    ltv: np.ndarray,
    insurance: np.ndarray,
    amount: np.ndarray,
    area: np.ndarray,
    slump: np.ndarray | float,
    days: np.ndarray,
) -> np.ndarray:
    """The loss given default when the home is sold `days` after a default. `slump` is the logarithm of the stress."""
    places = geography()
    fall_in_price = 0.1 * slump * (1 + places.boom[area]) + 0.04 * places.local_risk[area]
    sale = 0.62 * np.exp(rng.normal(0, 0.25, len(ltv)) - fall_in_price) * 100 / ltv
    costs = 0.05 * days / 365 + 9_000 / amount
    return np.clip(1 + costs - sale - 0.8 * insurance / 100, 0, 1.25)
