"""Maximum mean discrepancy (Gretton and others, 2012), in one pass over the rows.

The Gaussian kernel is replaced by random Fourier features (Rahimi and Recht, 2007), which makes MMD the distance
between two mean vectors. With no shift its square is a weighted sum of chi-squares, whose far tail a saddlepoint
approximation gives (Kuonen, 1999) where permutations could not.
"""

import numpy as np
from scipy import special
from scipy.optimize import brentq
from scipy.spatial.distance import pdist

from engine.core.protocols import Floats
from engine.stats.shift.base import ALL_FEATURES, Loans, Shift, bonferroni
from engine.stats.shift.space import Points, Space

BANDWIDTHS = (0.5, 1.0, 2.0)
_FREQUENCIES = 128
_DRAWN_ROWS = 3000
_MEDIAN_ROWS = 400


def mmd_shifts(reference: Loans, current: Loans, seed: int, bandwidths: tuple[float, ...] = BANDWIDTHS) -> list[Shift]:
    """A test at each bandwidth, given as a multiple of the median distance between two loans."""
    random = np.random.default_rng(seed)
    drawn = [side.draw(_DRAWN_ROWS, random) for side in (reference, current)]
    pooled = drawn[0].pooled_with(drawn[1])
    space = Space.fit(pooled)
    points = space.points(pooled.features)
    distances = pdist(random.permutation(points)[:_MEDIAN_ROWS])
    widths = np.multiply(bandwidths, np.median(distances[distances > 0]) if distances.any() else 1)
    frequencies = [(random.normal(size=(points.shape[1], _FREQUENCIES)) / width).astype(np.float32) for width in widths]
    sums = [_sums(space, side, frequencies) for side in (reference, current)]
    squares = np.array([side.weight @ side.weight / len(side) ** 2 for side in (reference, current)])
    # Each drawn row's part in the variance of the difference of means.
    parts = np.concatenate(
        [side.weight * np.sqrt(s / (side.weight @ side.weight)) for side, s in zip(drawn, squares, strict=True)]
    )

    shifts = []
    for number, (multiple, width) in enumerate(zip(bandwidths, widths, strict=True)):
        means, square_sums = (np.array([side[number, power] for side in sums]) for power in (0, 1))
        centre = np.average(means, axis=0, weights=1 / squares)
        gap = float(((means[1] - means[0]) ** 2).sum())
        spread = (_fourier(points, frequencies[number]) - centre.astype(np.float32)) * parts[:, None].astype(np.float32)
        variances = np.linalg.eigvalsh((spread.T @ spread).astype(np.float64)).clip(0)
        total = _scatter(squares, square_sums, np.array([centre, centre])).sum()
        p_value = chi_square_sum_tail(variances * total / variances.sum(), gap) if total > 1e-5 * squares.sum() else 1.0
        unbiased = gap - float((_scatter(squares, square_sums, means) / np.maximum(1 - squares, 1e-9)).sum())
        effect = max(unbiased, 0) * (width**2 + 2) / (centre @ centre)
        shifts.append(Shift(ALL_FEATURES, "MMD", unbiased, p_value, float(effect), detail=f"bandwidth {multiple:g}"))
    return bonferroni(shifts)


def _fourier(points: Points, frequencies: Points) -> Points:
    """Vectors of length 1 whose inner products approximate the kernel."""
    angles = points @ frequencies
    return np.hstack([np.cos(angles), np.sin(angles)]) * np.float32(_FREQUENCIES**-0.5)


def _sums(space: Space, loans: Loans, frequencies: list[Points]) -> Floats:
    """By bandwidth: the vectors summed with each row's share of the weight, and with the square of that share."""
    sums = np.zeros((len(frequencies), 2, 2 * _FREQUENCIES))
    for points, rows in space.chunks(loans):
        share = loans.weight[rows] / len(loans)
        sums += [np.array([share, share**2]) @ _fourier(points, of_width) for of_width in frequencies]
    return sums


def _scatter(squares: Floats, square_sums: Floats, centres: Floats) -> Floats:
    """For each sample, the sum over its rows of the squared share times the squared distance from a centre."""
    return squares * (1 + (centres**2).sum(1)) - 2 * (centres * square_sums).sum(1)


def chi_square_sum_tail(weights: Floats, value: float) -> float:
    """The chance that a sum of independent chi-squares of one degree, with these weights, passes `value`."""
    weights, value = weights / weights.max(), value / weights.max()
    if value < 1e-9:
        return 1.0
    saddle = brentq(
        lambda s: (weights / (1 - 2 * s * weights)).sum() - value, -len(weights) / value, 0.5 - 0.25 / (value + 1)
    )
    if abs(saddle) < 1e-5:  # the formula is 0/0 at the mean; this is its limit
        return float(special.ndtr(-8 * (weights**3).sum() / (6 * (2 * weights @ weights) ** 1.5)))
    root = np.sign(saddle) * np.sqrt(2 * saddle * value + np.log1p(-2 * saddle * weights).sum())
    standardised = saddle * np.sqrt(2 * ((weights / (1 - 2 * saddle * weights)) ** 2).sum())
    return float(special.ndtr(-root - np.log(standardised / root) / root))
