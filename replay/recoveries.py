"""Simulated pairs of defaulted portfolios, for trying transfer under a known shift.

After section 5 of "Transfer Learning for Loan Recovery Prediction under Distribution Shifts with Heterogeneous Feature
Spaces". Recoveries come from a two-part Gaussian mixture, and each feature is a noisy function of the recovery.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import expit, logit, ndtr

from connectors.errors import InputError
from connectors.tables import write_table

Floats = NDArray[np.float64]

SHIFTS = ("none", "covariate", "conditional", "label", "combined")
FEATURE_SETS = ("equal", "smaller", "larger")
MAX_LOANS = 200_000
MAX_STRENGTH = 2.0

# Each feature's dependence on the recovery rate, and the standard deviation of its noise.
_NUMERIC: dict[str, tuple[Callable[[Floats], Floats], float]] = {
    "collateral_cover": (lambda recovery: 0.4 + recovery, 0.55),
    "leverage": (lambda recovery: 3 - 1.5 * recovery, 1.0),
    "liquidity": (lambda recovery: 1 + recovery**2, 0.65),
    "cycle": (lambda recovery: np.sin(2 * np.pi * recovery), 1.0),
    "spread": (lambda recovery: 2 + 4 * np.exp(-2 * recovery), 1.9),
    "rating": (lambda recovery: 5 + 4 * expit(10 * (recovery - 0.5)), 2.6),
}
# Each category's logit is its slope times the recovery rate's distance from a half.
_CATEGORICAL = {
    "seniority": {"junior": -2.0, "mezzanine": 0.0, "senior": 2.0},
    "sector": {"energy": 1.0, "finance": -1.0, "industry": 0.5, "retail": -0.5, "services": 0.0},
}
_NOT_SHARED = ("liquidity", "spread", "burden", "sector")
_POOL_PER_LOAN = 30


@dataclass(frozen=True)
class PortfolioPair:
    """Two simulated tables of defaults, each with its features and `lgd`."""

    source: pl.DataFrame
    target: pl.DataFrame


def simulate_recoveries(
    source_loans: int = 5000,
    target_loans: int = 300,
    shift: str = "covariate",
    strength: float = 1.0,
    features: str = "equal",
    seed: int = 0,
) -> PortfolioPair:
    """A source portfolio and a target that differs from it by `shift`.

    They hold `source_loans` and `target_loans` defaults. `strength` is the size of the shift, from 0 to 2.
    `features` says whether the target's feature set is equal to the source's, smaller or larger.
    The source's loans depend on `source_loans` and `seed` alone.

    >>> pair = simulate_recoveries(1000, 100, shift="label", features="smaller")
    >>> pair.source.shape, pair.target.shape
    ((1000, 11), (100, 7))
    """
    _check(source_loans, target_loans, shift, strength, features, seed)
    source_random, target_random, shift_random = np.random.default_rng(seed).spawn(3)
    covariate, conditional, label = (
        strength if shift in (name, "combined") else 0.0 for name in ("covariate", "conditional", "label")
    )
    source = _portfolio(source_loans, source_random, label=0.0, turns={})
    turned = shift_random.permutation([*_NUMERIC, *_CATEGORICAL])[:4]
    turns = dict(zip(turned, conditional * np.radians([30, 60, 90, 120]), strict=True))
    target = _portfolio(target_loans * (_POOL_PER_LOAN if covariate else 1), target_random, label, turns)
    if covariate:
        target = _select_by_features(target, target_loans, covariate, shift_random)
    return PortfolioPair(
        source.drop(_NOT_SHARED) if features == "larger" else source,
        target.drop(_NOT_SHARED) if features == "smaller" else target,
    )


def write_recoveries(folder: Path, target_loans: int, held_out_loans: int, **design: Any) -> None:
    """A simulated pair as three files: the source, the target, and more of the target's loans to test on."""
    paths = [folder / f"{name}.csv" for name in ("source", "target", "held_out")]
    if taken := [path for path in paths if path.exists()]:
        raise InputError(f"{taken[0]} is already there. Remove it, or give another folder.")
    _check_size(target_loans)
    pair = simulate_recoveries(target_loans=target_loans + held_out_loans, **design)
    for path, table in zip(paths, (pair.source, pair.target[:target_loans], pair.target[target_loans:]), strict=True):
        write_table(table, path)


def _check_size(loans: int) -> None:
    if not 1 <= loans <= MAX_LOANS:
        raise InputError(f"A simulated portfolio holds from 1 to {MAX_LOANS:,} loans, not {loans:,}. Change the count.")


def _check(source_loans: int, target_loans: int, shift: str, strength: float, features: str, seed: int) -> None:
    for name, value, choices in (("shift", shift, SHIFTS), ("features", features, FEATURE_SETS)):
        if value not in choices:
            raise InputError(f"{name} cannot be {value!r}. Choose from: {', '.join(choices)}.")
    _check_size(source_loans)
    _check_size(target_loans)
    if not 0 <= strength <= MAX_STRENGTH:
        raise InputError(f"strength cannot be {strength}. Give a number from 0 to {MAX_STRENGTH:g}.")
    if seed < 0:
        raise InputError(f"The seed cannot be {seed}. Give 0 or more.")


def _recovery_at(score: Floats, label: float) -> Floats:
    """The recovery rate at each normal score, by inverting the mixture's distribution function."""
    secured = expit(logit(0.6) - 1.5 * label)
    grid = np.linspace(0, 1, 2001)
    below = secured * ndtr((grid - 0.82 + 0.04 * label) / 0.11) + (1 - secured) * ndtr((grid - 0.2) / 0.12)
    return np.interp(ndtr(score), below, grid)


def _portfolio(loans: int, random: np.random.Generator, label: float, turns: dict[str, float]) -> pl.DataFrame:
    score = random.standard_normal(loans)

    def driver(name: str) -> Floats:
        # Turning the score towards an independent one weakens the feature's link to the loss, and past 90 degrees
        # reverses it, while the feature's own distribution stays as it was.
        angle = turns.get(name, 0.0)
        return _recovery_at(np.cos(angle) * score + np.sin(angle) * random.standard_normal(loans), label)

    columns = {}
    for name, (link, noise) in _NUMERIC.items():
        skewed = (random.gamma(8.0, size=loans) - 8) / np.sqrt(8)
        columns[name] = link(driver(name)) + noise * skewed
    columns["burden"] = columns["leverage"] * columns["spread"] + random.normal(0, 3, loans)
    columns["buffer"] = columns["collateral_cover"] + columns["liquidity"] + random.normal(0, 0.4, loans)
    table = pl.DataFrame(columns)
    for name, slopes in _CATEGORICAL.items():
        logits = np.outer(driver(name) - 0.5, list(slopes.values()))
        drawn = (logits + random.gumbel(size=logits.shape)).argmax(axis=1)
        table = table.with_columns(pl.Series(name, list(slopes), pl.Categorical).gather(drawn))
    return table.with_columns(lgd=1 - _recovery_at(score, label))


def _select_by_features(pool: pl.DataFrame, loans: int, strength: float, random: np.random.Generator) -> pl.DataFrame:
    """Move the features' distribution and leave the loss, given the features, exactly as it was."""
    values = pool.select(*_NUMERIC).to_numpy()
    values = (values - values.mean(axis=0)) / values.std(axis=0)
    towards_loss = values.T @ pool["lgd"].to_numpy()
    direction = random.standard_normal(len(_NUMERIC))
    # A direction that is uncorrelated with the loss leaves the distribution of losses nearly still.
    direction -= towards_loss * (direction @ towards_loss) / (towards_loss @ towards_loss)
    pull = 1.5 * strength * values @ direction / np.linalg.norm(direction)
    return pool[np.sort(np.argsort(-(pull + random.gumbel(size=len(pull))))[:loans])]
