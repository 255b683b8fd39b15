"""Grouping the levels of a categorical feature, without learning their noise.

Levels are ordered by their default rate, shrunk to the average by empirical Bayes, and merged like intervals.
With many levels even that flatters, so each loan is placed by the rate that its level has in the other folds:
the cuts, the weights of evidence and the feature's claim to be selected all rest on those honest places.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from engine.core.protocols import Floats
from engine.models.scorecard.binning import FINE_BINS, quantile_cuts
from engine.models.scorecard.merging import MergeRules, best_starts
from engine.stats.bins import Codes, Groups, sorted_levels
from engine.stats.woe import Counts, Tally

FOLDS = 5
MANY_LEVELS = 12
_PRIOR_DEFAULTS = 2.0 ** np.arange(-1, 9)


def find_groups(
    codes: Codes, fold: Codes, tally: Tally, rules: MergeRules, specials: Sequence[str]
) -> tuple[Groups, Codes, Codes | None]:
    """From a column's `level_codes`: the groups, each row's bin, and its cross-fitted bin if it needs one."""
    names, level = _numbered(codes.astype(np.intp), specials)
    size, extra = len(names), len(specials) + 1
    cross_fitted = size > MANY_LEVELS
    folds = FOLDS if cross_fitted else 1
    cell = level * FOLDS + fold if cross_fitted else level
    cells = tally(cell, (size + extra) * folds)[: size * folds]

    risk, cell_risk = _shrunk_risks(cells, folds, rules.precision)
    fine_cuts = np.array(quantile_cuts(cell_risk, cells.loans, FINE_BINS))
    fine = cells.merged(np.searchsorted(fine_cuts, cell_risk, side="right"), len(fine_cuts) + 1)
    cuts = fine_cuts[best_starts(fine, rules, (1,)) - 1]
    # A band that only folds fall in, and no whole level, joins the band below it.
    cuts = cuts[np.unique(np.searchsorted(cuts, risk, side="right"))[1:] - 1]

    group = np.searchsorted(cuts, risk, side="right")
    groups = [tuple(names[group == number].tolist()) for number in range(len(cuts) + 1 if size else 0)]
    bins, others = Groups((*groups, *((special,) for special in specials))), len(groups) + np.arange(extra)
    own = np.concatenate([group, others]).take(level)
    if not cross_fitted:
        return bins, own, None
    return bins, own, np.concatenate([np.searchsorted(cuts, cell_risk, side="right"), others.repeat(folds)]).take(cell)


def _numbered(codes: Codes, specials: Sequence[str]) -> tuple[NDArray[np.object_], Codes]:
    """The ordinary levels in alphabetical order, and each row's place among them, the specials and missing."""
    present, names = sorted_levels(codes)
    ordinary = [name for name in names if name not in specials] if specials else names
    place = np.full(int(present.max(initial=0)) + 1, len(ordinary) + len(specials))
    if specials:
        number = {name: at for at, name in enumerate([*ordinary, *specials])}
        place[present] = [number[name] for name in names]
    else:
        place[present] = np.arange(len(names))
    return np.array(ordinary, dtype=object), place.take(codes)


def _shrunk_risks(cells: Counts, folds: int, precision: float) -> tuple[Floats, Floats]:
    """The relative risk of each level, and of each level in each fold as the other folds see it."""
    seen = (cells.bads * precision).reshape(-1, folds)
    exposed = seen + (cells.goods * precision).reshape(-1, folds)
    expected = exposed * (seen.sum() / (exposed.sum() or 1.0))
    level_seen, level_expected = seen.sum(axis=1), expected.sum(axis=1)
    prior = _prior_defaults(level_seen, level_expected)
    risk = (level_seen + prior) / (level_expected + prior)
    if folds == 1:
        return risk, risk
    return risk, ((level_seen[:, None] - seen + prior) / (level_expected[:, None] - expected + prior)).ravel()


def _prior_defaults(seen: Floats, expected: Floats) -> float:
    """How many defaults' worth of trust the average deserves: the best gamma prior for Poisson counts."""
    from scipy.special import gammaln

    prior = _PRIOR_DEFAULTS[:, None]
    likelihood = (
        gammaln(seen + prior) - gammaln(prior) + prior * np.log(prior) - (seen + prior) * np.log(expected + prior)
    )
    return float(_PRIOR_DEFAULTS[likelihood.sum(axis=1).argmax()])
