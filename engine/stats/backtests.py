"""Back-tests of PDs against outcomes, with sample weights.

Weights make a sample less informative than its count of rows suggests, or, where bads were over-sampled, more so.
Each test therefore runs on the effective number of loans: the size of an unweighted sample whose default rate
would vary as much (Korn and Graubard, 1998). With equal weights it is the count of loans.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from connectors.errors import InputError
from engine.core.protocols import Floats
from engine.stats.metrics import checked_columns, gini_of, placements

CONFIDENCE = 0.95
_TAILS = np.array([1 - CONFIDENCE, 1 + CONFIDENCE]) / 2
_LEAST_PD = 1e-12


@dataclass(frozen=True)
class Tally:
    """All that the tests need: at each PD, from the lowest up, the counts, the weights and the squared weights."""

    pd: Floats
    loans: Floats
    defaults: Floats
    goods: Floats
    bads: Floats
    goods_squared: Floats
    bads_squared: Floats

    @classmethod
    def of(cls, bad: Floats, pd: Floats, weight: Floats) -> Tally:
        levels, level = np.unique(pd, return_inverse=True)
        goods, bads = weight * (1 - bad), weight * bad
        return cls(
            levels,
            *(
                np.bincount(level, part).astype(float)
                for part in (np.ones(len(bad)), bad, goods, bads, goods**2, bads**2)
            ),
        )

    def bands(self, edges: Floats) -> list[Tally]:
        """One tally for each band. A PD on an edge belongs to the band below it."""
        stops = [0, *np.searchsorted(self.pd, edges, side="right"), len(self.pd)]
        return [
            Tally(*(getattr(self, part.name)[start:stop] for part in fields(self))) for start, stop in pairwise(stops)
        ]

    def quantiles(self, bands: int) -> Floats:
        """The edges of at most so many bands of about equal weight."""
        running = np.cumsum(self.goods + self.bads)
        edges = np.unique(self.pd[np.searchsorted(running, running[-1] * (np.arange(1, bands) / bands - 1e-12))])
        return edges[edges < self.pd[-1]]


@dataclass(frozen=True)
class RateTest:
    """One group's default rate against its mean PD.

    `loans` and `defaults` count rows; the rates are weighted. `low` and `high` are the observed rate's 95% Jeffreys
    interval. Both p-values are one-sided: a small one says that the PD is too low.
    """

    loans: int
    defaults: int
    effective_loans: float
    predicted: float
    observed: float
    low: float
    high: float
    binomial_p: float
    jeffreys_p: float


@dataclass(frozen=True)
class Backtest:
    """The result of `backtest`. `bands` has one entry more than `edges`. What is undefined is NaN."""

    overall: RateTest
    edges: tuple[float, ...]
    bands: tuple[RateTest, ...]
    hosmer_lemeshow: float
    hosmer_lemeshow_p: float
    brier: float
    ks: float
    gini: float
    gini_low: float
    gini_high: float


def backtest(
    bad: ArrayLike, pd: ArrayLike, weight: ArrayLike | None = None, *, bands: int | ArrayLike = 10
) -> Backtest:
    """Test PDs that were given before the outcomes were known.

    `bands` is a number of bands of equal weight, or the PDs at which one band ends and the next begins.

    >>> result = backtest([0] * 96 + [1] * 4, [0.01] * 100)
    >>> round(result.overall.binomial_p, 4)
    0.0184
    """
    tally = Tally.of(*checked_columns(bad, pd, weight))
    if isinstance(bands, Integral) and int(bands) > 0:
        return backtest_tally(tally, tally.quantiles(int(bands)))
    edges = np.unique(np.asarray(bands, dtype=np.float64))
    if isinstance(bands, Integral) or not ((edges >= 0) & (edges <= 1)).all():
        raise InputError(f"bands cannot be {bands!r}. Give a whole number of bands, or their edges as PDs from 0 to 1.")
    return backtest_tally(tally, edges)


def backtest_tally(tally: Tally, edges: Floats) -> Backtest:
    bands = tuple(rate_test(band) for band in tally.bands(edges))
    errors = tally.goods @ tally.pd**2 + tally.bads @ (1 - tally.pd) ** 2
    brier = float(errors / (tally.goods.sum() + tally.bads.sum()))
    return Backtest(
        rate_test(tally),
        tuple(edges.tolist()),
        bands,
        *hosmer_lemeshow(bands),
        brier,
        _ks(tally),
        *gini_interval(tally),
    )


def hosmer_lemeshow(bands: Sequence[RateTest]) -> tuple[float, float]:
    """The statistic and its p-value."""
    filled = [band for band in bands if band.loans]
    pds = np.clip([band.predicted for band in filled], _LEAST_PD, 1 - _LEAST_PD)
    squares = np.array([band.effective_loans * (band.observed - band.predicted) ** 2 for band in filled])
    statistic = float((squares / (pds * (1 - pds))).sum())
    # The PDs were not fitted to these outcomes, so no degree of freedom is lost.
    return statistic, float(special.chdtrc(len(filled), statistic))


def rate_test(tally: Tally) -> RateTest:
    goods, bads = float(tally.goods.sum()), float(tally.bads.sum())
    if not goods + bads:
        return RateTest(int(tally.loans.sum()), int(tally.defaults.sum()), 0, *[np.nan] * 6)
    predicted, observed = min(float((tally.goods + tally.bads) @ tally.pd / (goods + bads)), 1.0), bads / (goods + bads)
    # The test takes the variance that its hypothesis implies, and the interval the variance that was seen.
    size, seen = _effective_loans(tally, predicted), _effective_loans(tally, observed)
    count = size * observed
    low, high = special.betaincinv(seen * observed + 0.5, seen * (1 - observed) + 0.5, _TAILS)
    return RateTest(
        loans=int(tally.loans.sum()),
        defaults=int(tally.defaults.sum()),
        effective_loans=size,
        predicted=predicted,
        observed=observed,
        low=float(low) if bads else 0.0,
        high=float(high) if goods else 1.0,
        binomial_p=float(special.betainc(count, size - count + 1, predicted)) if bads else 1.0,
        jeffreys_p=float(special.betainc(count + 0.5, size - count + 0.5, predicted)),
    )


def _effective_loans(tally: Tally, rate: float) -> float:
    goods, bads = tally.goods.sum(), tally.bads.sum()
    typical = (tally.goods_squared.sum() + tally.bads_squared.sum()) / (goods + bads)
    of_a_good = tally.goods_squared.sum() / goods if goods else typical
    of_a_bad = tally.bads_squared.sum() / bads if bads else typical
    return float((goods + bads) / (of_a_bad * (1 - rate) + of_a_good * rate))


def _ks(tally: Tally) -> float:
    if not tally.goods.any() or not tally.bads.any():
        return np.nan
    return float(np.abs(np.cumsum(tally.goods) / tally.goods.sum() - np.cumsum(tally.bads) / tally.bads.sum()).max())


def gini_interval(tally: Tally) -> tuple[float, float, float]:
    """Gini, and the ends of its 95% interval from DeLong's variance (DeLong, DeLong and Clarke-Pearson, 1988)."""
    gini = gini_of(tally.goods, tally.bads)
    if np.isnan(gini):
        return gini, gini, gini
    area, variance = (gini + 1) / 2, 0.0
    goods_below, bads_above = placements(tally.goods, tally.bads)
    for ordered, weights, squares in (
        (goods_below, tally.bads, tally.bads_squared),
        (bads_above, tally.goods, tally.goods_squared),
    ):
        pairs = weights.sum() ** 2 - squares.sum()
        variance += squares @ (ordered - area) ** 2 / pairs if pairs > 1e-9 * squares.sum() else np.nan
    low, high = np.clip(gini + 2 * special.ndtri(_TAILS) * np.sqrt(variance), -1, 1)
    return gini, float(low), float(high)
