"""Weighted measures of a PD model. One that is undefined for its input is NaN."""

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from connectors.errors import InputError
from engine.core.protocols import Floats

_EMPTY_BIN_SHARE = 1e-4
_LEAST_PD = 1e-15


def _columns(bad: ArrayLike, pd: ArrayLike, weight: ArrayLike | None) -> tuple[Floats, Floats, Floats]:
    outcome = np.asarray(bad, dtype=np.float64)
    weights = np.ones(outcome.shape) if weight is None else np.asarray(weight, dtype=np.float64)
    return outcome, np.asarray(pd, dtype=np.float64), weights


def checked_columns(bad: ArrayLike, pd: ArrayLike, weight: ArrayLike | None) -> tuple[Floats, Floats, Floats]:
    """A caller's outcomes, PDs and weights, without the loans of no weight."""
    outcome, pds, weights = _columns(bad, pd, weight)
    if outcome.ndim != 1 or not outcome.size or not outcome.shape == pds.shape == weights.shape:
        raise InputError("bad, pd and weight must each hold one value for every loan, and there must be a loan.")
    for name, values, sound, rule in (
        ("bad", outcome, (outcome == 0) | (outcome == 1), "0 or 1; leave out loans whose outcome is unknown"),
        ("pd", pds, (pds >= 0) & (pds <= 1), "a probability from 0 to 1"),
        ("weight", weights, np.isfinite(weights) & (weights >= 0), "a number, 0 or more"),
    ):
        if not sound.all():
            raise InputError(f"{name}[{sound.argmin()}] is {values[sound.argmin()]}. It must be {rule}.")
    if not (counted := weights > 0).any():
        raise InputError("Every weight is 0. Give at least one loan a weight above 0.")
    return outcome[counted], pds[counted], weights[counted]


def weights_by_pd(bad: ArrayLike, pd: ArrayLike, weight: ArrayLike | None = None) -> tuple[Floats, Floats]:
    """The weight of goods and of bads at each distinct PD, from the lowest PD up."""
    outcome, pds, weights = _columns(bad, pd, weight)
    if len(weights) and (weights == weights[0]).all():
        # Counting needs only a sort, which is several times faster than finding each loan's place.
        ranked = pl.Series(pds).sort().to_numpy()
        ends = np.append(ranked[1:] != ranked[:-1], True).nonzero()[0]
        distinct, loans = ranked.take(ends), np.diff(ends, prepend=-1)
        defaults = np.bincount(np.searchsorted(distinct, pds[outcome > 0]), outcome[outcome > 0], len(distinct))
        return (loans - defaults) * weights[0], defaults * weights[0]
    _, level = np.unique(pds, return_inverse=True)
    goods, bads = (np.bincount(level, weights * share).astype(np.float64) for share in (1 - outcome, outcome))
    return goods, bads


def gini_of(goods: Floats, bads: Floats) -> float:
    """Gini from the output of `weights_by_pd`. A tie counts half."""
    pairs = goods.sum() * bads.sum()
    if pairs == 0:
        return np.nan
    return float(2 * (bads * (np.cumsum(goods) - goods / 2)).sum() / pairs - 1)


def placements(goods: Floats, bads: Floats) -> tuple[Floats, Floats]:
    """At each PD of `weights_by_pd`: the share of the goods below it, and of the bads above it. A tie counts half.

    These are DeLong's components: the first averages to the area under the ROC curve over the bads, and the second
    over the goods.
    """
    return (np.cumsum(goods) - goods / 2) / goods.sum(), 1 - (np.cumsum(bads) - bads / 2) / bads.sum()


def gini(bad: ArrayLike, pd: ArrayLike, weight: ArrayLike | None = None) -> float:
    """Twice the area under the ROC curve, less one.

    >>> gini([0, 0, 1, 1], [0.1, 0.3, 0.2, 0.4])
    0.5
    """
    return gini_of(*weights_by_pd(bad, pd, weight))


def losses(bad: ArrayLike, pd: ArrayLike) -> Floats:
    """Each loan's log loss."""
    pds = np.clip(np.asarray(pd, dtype=np.float64), _LEAST_PD, 1 - _LEAST_PD)
    return -np.log(np.where(np.asarray(bad, dtype=np.bool_), pds, 1 - pds))


def log_loss(bad: ArrayLike, pd: ArrayLike, weight: ArrayLike | None = None) -> float:
    outcome, pds, weights = _columns(bad, pd, weight)
    return float((losses(outcome, pds) * weights).sum() / weights.sum()) if weights.sum() else np.nan


def psi(reference: ArrayLike, current: ArrayLike) -> float:
    """The population stability index between two histograms on the same bins. An empty bin counts as 0.01%.

    >>> round(psi([50, 50], [25, 75]), 4)
    0.2747
    """
    before, now = np.asarray(reference, dtype=np.float64), np.asarray(current, dtype=np.float64)
    if not before.any() or not now.any():
        return np.nan
    return float(psi_of_shares(before / before.sum(), now / now.sum()))


def psi_of_shares(before: Floats, now: Floats) -> Floats:
    """`psi` along the last axis, of histograms that sum to one."""
    before, now = np.maximum(before, _EMPTY_BIN_SHARE), np.maximum(now, _EMPTY_BIN_SHARE)
    return ((now - before) * np.log(now / before)).sum(axis=-1)
