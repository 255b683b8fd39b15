"""The chi-square test of whether two histograms come from one distribution."""

import numpy as np

from engine.core.protocols import Floats


def homogeneity(shares: Floats, squares: Floats, sizes: Floats) -> tuple[float, float]:
    """A Wald statistic that is Pearson's when weights are equal, and its p-value.

    `shares` has a row for each sample: its share of the weight in each bin. `squares` is each bin's share of the
    squared weights, over both. `sizes` is how many independent draws each sample is worth.
    """
    from scipy.special import chdtrc, kl_div

    pooled, gap = sizes @ shares / sizes.sum(), shares[1] - shares[0]
    precision = sizes.prod() / sizes.sum() / squares
    statistic = max(precision @ gap**2 - (precision @ (gap * pooled)) ** 2 / (precision @ pooled**2), 0.0)
    # Far in the tail, Pearson's statistic overstates a surplus in a thin bin and the likelihood ratio a deficit,
    # so the smaller of the two decides.
    seen, expected = sizes[:, None] * shares, sizes[:, None] * pooled
    pearson, likelihood_ratio = ((seen - expected) ** 2 / expected).sum(), 2 * kl_div(seen, expected).sum()
    caution = min(max(likelihood_ratio / pearson, 0), 1) if pearson else 1
    return float(statistic), float(chdtrc(max(len(pooled) - 1, 1), statistic * caution))


def same_shares_p_value(first: Floats, first_size: float, second: Floats, second_size: float) -> float:
    """The same for two histograms, worth so many independent draws, whose weights do not differ by bin.

    >>> round(same_shares_p_value(np.array([60, 40, 0]), 100, np.array([4, 6, 0]), 100), 4)  # chi-square is 8
    0.0047
    """
    shares = np.array([first / first.sum(), second / second.sum()])[:, first + second > 0]
    sizes = np.array([first_size, second_size])
    return homogeneity(shares, sizes @ shares / sizes.sum(), sizes)[1]
