"""One feature at a time: Kolmogorov-Smirnov for numbers, chi-square for categories."""

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import special

from connectors.tables import as_categories
from engine.core.protocols import Floats
from engine.stats.encoding import as_numbers, numbered_levels
from engine.stats.homogeneity import homogeneity
from engine.stats.metrics import psi
from engine.stats.shift.base import Loans, Shift, bonferroni, effective_size

_DECILES = np.arange(1, 10) / 10
_FEWEST_EXPECTED = 10


def feature_shifts(reference: Loans, current: Loans) -> list[Shift]:
    """A test of each feature, with Bonferroni's correction."""
    shifts = []
    for name in reference.features.columns:
        before, now = reference.features[name], current.features[name]
        if before.dtype.is_numeric():
            shifts.append(ks_test(name, as_numbers(before), as_numbers(now), reference.weight, current.weight))
        else:
            levels, codes = numbered_levels(pl.concat([as_categories(before), as_categories(now)]))
            split = len(before)
            shifts.append(chi_square_test(name, levels, codes[:split], codes[split:], reference.weight, current.weight))
    return bonferroni(shifts)


def _shares(codes: NDArray[np.intp], weight: Floats, size: int) -> Floats:
    return np.bincount(codes, weight, size) / weight.sum()


def _net_psi(before: Floats, now: Floats, size: float) -> float:
    """PSI, less what sampling alone gives it: about (bins - 1) / size."""
    return float(max(psi(before, now) - (np.count_nonzero(before + now) - 1) / size, 0))


def ks_test(signal: str, before: Floats, now: Floats, before_weight: Floats, now_weight: Floats) -> Shift:
    """Missing values rank below all others, so that a change in their share counts too."""
    values, level = np.unique(
        np.nan_to_num(np.r_[-np.inf, before, now], nan=-np.inf, neginf=-np.inf), return_inverse=True
    )
    old = _shares(level[1 : 1 + len(before)], before_weight, len(values))
    new = _shares(level[1 + len(before) :], now_weight, len(values))
    distance = float(np.abs(np.cumsum(old - new)).max())
    size = 1 / (1 / effective_size(before_weight) + 1 / effective_size(now_weight))

    starts = np.unique([0, 1, *(_quantile_levels(old, _DECILES) + 1)])
    starts = starts[starts < len(values)]
    stability = _net_psi(np.add.reduceat(old, starts), np.add.reduceat(new, starts), size)
    # Deciles miss a move within one of them. The second term is the PSI of a normal shift with this KS distance.
    effect = max(stability, 2 * np.pi * distance**2)
    p_value = float(special.kolmogorov(distance * np.sqrt(size)))
    return Shift(signal, "KS", distance, p_value, effect, detail=_describe_numbers(values, old, new))


def _quantile_levels(shares: Floats, quantiles: Floats) -> NDArray[np.intp]:
    """The levels at these quantiles of the values that are not missing. Level 0 holds the missing ones."""
    running = np.cumsum(shares) - shares[0]
    return np.searchsorted(running, running[-1] * (quantiles - 1e-12))


def _describe_numbers(values: Floats, old: Floats, new: Floats) -> str:
    gaps = np.cumsum(old - new)
    widest = int(np.abs(gaps).argmax())
    if abs(gaps[widest]) < 1e-9:
        return ""
    if abs(gaps[0]) > abs(gaps[widest]) / 2:
        return f"missing: {old[0]:.1%} to {new[0]:.1%}"
    above = slice(widest + 1, None)
    return f"above {values[widest]:,.8g}: {old[above].sum():.1%} to {new[above].sum():.1%}"


def chi_square_test(
    signal: str,
    levels: list[str],
    before: NDArray[np.intp],
    now: NDArray[np.intp],
    before_weight: Floats,
    now_weight: Floats,
) -> Shift:
    """Rows hold places in `levels`, and one place more for null. Rare levels are pooled."""
    sides = ((before, before_weight), (now, now_weight))
    sizes = np.array([effective_size(weight) for _, weight in sides])
    shares = np.array([_shares(codes, weight, len(levels) + 1) for codes, weight in sides])
    # A level's share varies with the squares of its weights, which differ by level when bads are over-sampled.
    squares = sizes @ [_shares(codes, weight**2, len(levels) + 1) for codes, weight in sides] / sizes.sum()
    moved = int(np.abs(shares[1] - shares[0]).argmax())
    detail = f"{[*levels, 'missing'][moved]}: {shares[0, moved]:.1%} to {shares[1, moved]:.1%}"

    def ample(shares: Floats, squares: Floats) -> NDArray[np.bool_]:
        return sizes.min() * (sizes @ shares / sizes.sum()) ** 2 > _FEWEST_EXPECTED * squares

    common = ample(shares, squares)
    shares = np.c_[shares[:, common], shares[:, ~common].sum(1)]
    squares = np.r_[squares[common], squares[~common].sum()]
    common = ample(shares, squares)
    statistic, p_values = 0.0, []
    if common.sum() > 1:
        statistic, p_value = homogeneity(shares[:, common], squares[common], sizes)
        p_values.append(p_value)
    if squares[-1] and not common[-1]:
        p_values.append(_rare_level_p(shares[:, -1], squares[-1], sizes))
    p_value = min(min(p_values) * len(p_values), 1.0) if p_values else 1.0
    effect = _net_psi(shares[0], shares[1], sizes.prod() / sizes.sum())
    return Shift(signal, "chi-square", statistic, p_value, effect, detail=detail)


def _rare_level_p(shares: Floats, square: float, sizes: Floats) -> float:
    """An exact test for a level too thin for chi-square: do its loans split between the samples as all loans do?"""
    counts = sizes * shares * (sizes @ shares / sizes.sum()) / square
    tails = np.where(counts > 0, special.betainc(np.maximum(counts, 1e-9), counts[::-1] + 1, sizes / sizes.sum()), 1)
    return float(min(2 * tails.min(), 1))
