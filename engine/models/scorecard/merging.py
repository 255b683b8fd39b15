"""Merging an ordered row of fine bins into the few that the data can tell apart."""

from dataclasses import dataclass

import numpy as np

from engine.core.protocols import Floats
from engine.stats.bins import Codes
from engine.stats.woe import THIN, Counts

# Akaike's price for one more parameter, in log-likelihood.
_PRICE_OF_A_BIN = 1.0
# For each default that a bin is short of `THIN`. Each is worth more than this to a bin that would stand without it.
_PRICE_OF_THINNESS = 0.5


@dataclass(frozen=True)
class MergeRules:
    least_loans: float
    precision: float


def best_starts(fine: Counts, rules: MergeRules, trends: tuple[int, ...]) -> Codes:
    """The fine bins at which the second and later merged bins start.

    Each trend is tried: 1 for a default rate that rises, -1 for one that falls, and 0 for any shape.
    """
    used = np.flatnonzero(fine.goods + fine.bads > 0)
    if len(used) < 2:
        return used[:0]
    fine = fine[used]
    tries = (_best_partition(fine, _monotone_edges(fine, trend), rules) for trend in trends)
    return used[max(tries, key=lambda found: round(found[0], 9))[1]]


def _monotone_edges(fine: Counts, trend: int) -> Codes:
    """Edges of blocks whose rates follow the trend. Any merger of neighbouring blocks then follows it too."""
    from scipy.optimize import isotonic_regression

    if trend == 0:
        return np.arange(len(fine.loans) + 1)
    weight = fine.goods + fine.bads
    return isotonic_regression(fine.bads / weight, weights=weight, increasing=trend > 0).blocks


def _best_partition(fine: Counts, edges: Codes, rules: MergeRules) -> tuple[float, Codes]:
    """Dynamic programming for the highest penalised likelihood among partitions whose bins are all large enough."""

    def spans(column: Floats) -> Floats:
        running = np.concatenate([[0.0], np.cumsum(column)])[edges]
        return running[:, None] - running[None, :]

    goods, bads = spans(fine.goods * rules.precision), spans(fine.bads * rules.precision)
    # A bin may lack defaults, or goods, if at the average rate it would have had enough: the lack is then a finding.
    rate = fine.bads.sum() / (fine.bads.sum() + fine.goods.sum())
    enough = np.minimum(np.maximum(bads, (goods + bads) * rate), np.maximum(goods, (goods + bads) * (1 - rate)))
    allowed = (spans(fine.loans) >= rules.least_loans) & (enough >= THIN - 1e-9)
    goods, bads = goods[allowed], bads[allowed]
    gain = np.full(allowed.shape, -np.inf)
    likelihood = sum(own * np.log(np.maximum(own / (goods + bads), 1e-300)) for own in (goods, bads))
    gain[allowed] = likelihood - _PRICE_OF_A_BIN - _PRICE_OF_THINNESS * np.maximum(THIN - np.minimum(goods, bads), 0)

    best, start = np.zeros(len(edges)), [0] * len(edges)
    for end in range(1, len(edges)):
        totals = best[:end] + gain[end, :end]
        start[end] = int(totals.argmax())
        best[end] = totals[start[end]]
    starts, at = [], start[-1]
    while at:
        starts.append(at)
        at = start[at]
    return float(best[-1]), edges[starts[::-1]]
