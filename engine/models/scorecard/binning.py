"""Finding the intervals of a numeric feature."""

import math
from collections.abc import Sequence

import numpy as np

from connectors.tables.precision import as_written
from connectors.tables.words import repeated_words
from engine.core.protocols import Floats
from engine.models.scorecard.merging import MergeRules, best_starts
from engine.stats.bins import Codes, Intervals
from engine.stats.woe import THIN, Tally, sums

FINE_BINS = 50
_VALUES_FOR_QUANTILES, _MOST_COUNTED = 10_000, 20_000


def quantile_cuts(values: Floats, count: Floats, bins: int) -> tuple[float, ...]:
    """Short numbers that cut the values into about equal shares of loans. NaN is passed over."""
    step = max(1, len(values) // _VALUES_FOR_QUANTILES)
    values, count = values[::step], count[::step]
    if not (present := np.isfinite(values)).all():
        values, count = values[present], count[present]
    distinct, running = _running_loans(values, count)
    if len(distinct) <= bins:
        return tuple(as_written(distinct[1:]).tolist())
    above = np.unique(np.searchsorted(running, running[-1] * np.arange(1, bins) / bins)) + 1
    above = above[above < len(distinct)]
    # A cut may move a little, so that it can be a number that people would write.
    slack = len(distinct) // (8 * bins)
    lows, highs = as_written(distinct[np.maximum(above - 1 - slack, 0)]), as_written(distinct[above])
    return tuple(sorted({_shortest(low, high) for low, high in zip(lows.tolist(), highs.tolist(), strict=True)}))


def _running_loans(values: Floats, count: Floats) -> tuple[Floats, Floats]:
    """The distinct values, and for each the loans up to and including it."""
    if not len(values):
        return values, count
    # Most credit features are whole numbers, small or round, and counting those is many times faster than sorting them.
    lowest, highest = float(values.min()), float(values.max())
    if max(-lowest, highest) < 2**31 and ((whole := values.astype(np.intp)) == values).all():
        whole -= int(lowest)
        step = 1 if highest - lowest < _MOST_COUNTED else int(np.gcd.reduce(whole))
        if highest - lowest < _MOST_COUNTED * step:
            loans = sums(whole if step == 1 else whole // step, count)
            held = loans.nonzero()[0]
            return (held * step + lowest).astype(np.float64, copy=False), np.cumsum(loans.take(held))
    if (count == count[0]).all():
        values, running = np.sort(values), np.arange(1.0, len(values) + 1)
    else:
        order = np.argsort(values)
        values, running = values.take(order), np.cumsum(count.take(order))
    last = np.append(values[1:] != values[:-1], True)
    return values[last], running[last]


def _shortest(low: float, high: float) -> float:
    """A number with few digits that is above `low` and at most `high`."""
    if not 1e-12 < high - low < 1e15:
        return high
    # No more places are needed than those of the gap, and two fewer are as many as can usually be spared.
    enough = 1 - math.floor(math.log10(high - low))
    for places in range(enough - 3, enough + 1):
        for near in (high, (low + high) / 2):
            if low < (short := round(near, places)) <= high:
                return short + 0.0
    return high


def find_intervals(
    values: Floats, count: Floats, tally: Tally, rules: MergeRules, specials: Sequence[float], monotone: bool
) -> tuple[Intervals, Codes]:
    """The best intervals, and each row's bin."""
    ordinary = np.where(np.isin(as_written(values), specials), np.nan, values) if specials else values
    fine = Intervals(quantile_cuts(ordinary, count, FINE_BINS), tuple(specials), repeated_words(values))
    counts = tally(fine.assign_array(values), len(fine))[: len(fine.cuts) + 1]
    starts = best_starts(counts, rules, (1, -1) if monotone else (0,))
    cuts = [fine.cuts[start - 1] for start in starts]
    if cuts:
        goods, bads = (np.add.reduceat(each, np.r_[0, starts]) for each in (counts.goods, counts.bads))
        loans = np.add.reduceat(counts.loans, np.r_[0, starts])
        defaults_a_loan = bads * rules.precision / np.maximum(loans, 1)
        for end, beside in ((0, 1), (-1, -2)):
            if bads[end] * rules.precision < min(THIN, goods[end] * rules.precision):
                cuts[end] = _cut_at_the_evidence(ordinary, count, cuts[end], end == -1, defaults_a_loan[beside])
    bins = Intervals(tuple(cuts), fine.specials, fine.words)
    return bins, bins.assign_array(values)


def _cut_at_the_evidence(values: Floats, count: Floats, cut: float, above: bool, rate_beside: float) -> float:
    """The cut of an end bin that has next to no defaults, moved to the one value that most of its loans share.

    Such a bin earns many points. If the loans between the cut and that value are too few to expect defaults at their
    neighbours' rate, they are no evidence that the points hold there.
    """
    inside = np.isfinite(values) & ((values >= cut) if above else (values < cut))
    distinct, running = _running_loans(as_written(values[inside]), count[inside])
    if not len(distinct):
        return cut
    loans = np.diff(running, prepend=0)
    most = int(loans.argmax())
    between = running[most] - loans[most] if above else running[-1] - running[most]
    if 2 * loans[most] < running[-1] or not 0 < between * rate_beside < THIN:
        return cut
    return float(distinct[most if above else most + 1])
