"""Default rates of loans that were seen for only part of their horizon, with repayment as a competing risk.

The curves are those of Aalen and Johansen (1978). From them comes the share of a good loan that a censored or late loan
stands for. Weighted by those shares, any plain measure of goods and bads is that of the whole horizon.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from engine.core.dates import NEVER, Ordinals
from engine.core.outcomes import CENSORED, DEFAULTED, NOT_YET, REPAID, Outcomes
from engine.core.protocols import Floats
from engine.stats.woe import sums

# With under this share of the largest number at risk, one default would swing the whole curve.
_THIN = 0.02
# Where nearly every loan has left, the few that are open must not stand for all the rest.
_MOST_STOOD_FOR = 20.0
_RISK_BANDS, _ROUNDS = 10, 12


#: The rows of `counts_by_age`: the weight at risk, defaulting, repaid and censored; then, weighted by relative risk
#: too, that at risk and that defaulting or repaid.
AT_RISK, DEFAULTS, REPAYMENTS, CENSORINGS, _RISK, _RISK_ENDING = ROWS = range(6)


def counts_by_age(outcomes: Outcomes, weight: Floats, now: int = NEVER, pd: Floats | None = None) -> Floats:
    """The `ROWS` at each age, as known before the ordinal `now`. The counts of several groups add up."""
    ages, entered = outcomes.horizon.span + 1, outcomes.entered
    first, last = entered + (entered > 0), np.minimum(outcomes.left, outcomes.horizon.seen(outcomes.originated, now))
    rows = np.flatnonzero(~outcomes.left_out & (last >= first))
    exit = np.where(last < outcomes.left, NOT_YET, outcomes.exit).take(rows)
    first, last, weight = first.take(rows), last.take(rows), weight.take(rows)
    risk = weight if pd is None else weight * _relative(pd.take(rows), weight)

    def at_risk(of: Floats) -> Floats:
        held = (np.bincount(first, of, ages + 1) - np.bincount(last + 1, of, ages + 1)).cumsum()[:-1]
        return np.where(held > 1e-12 * of.sum(), held, 0)

    def leaving(of: Floats, way: int) -> Floats:
        own = np.flatnonzero(exit == way)
        return sums(last.take(own), of.take(own), ages)

    ways = [leaving(weight, way) for way in (DEFAULTED, REPAID, CENSORED)]
    return np.array([at_risk(weight), *ways, at_risk(risk), leaving(risk, DEFAULTED) + leaving(risk, REPAID)])


def _relative(pd: Floats, weight: Floats) -> Floats:
    """Each PD over their mean; 1 for a loan that has none."""
    scored = ~np.isnan(pd)
    total = weight[scored] @ pd[scored]
    return np.where(scored, pd * weight[scored].sum() / total, 1.0) if total else np.ones(len(pd))


def _ratio(above: Floats, below: Floats, otherwise: float) -> Floats:
    return np.divide(above, below, out=np.full(above.shape, otherwise, np.float64), where=below > 0)


def _hazards(counts: Floats) -> Floats:
    """Those of default and of repayment. Defaults are not taken to slow down just because riskier loans were sold."""
    hazards = _ratio(counts[DEFAULTS : REPAYMENTS + 1], counts[AT_RISK], 0)
    mean = _ratio(counts[_RISK], counts[AT_RISK], 1)
    staying = counts[AT_RISK] - counts[DEFAULTS] - counts[REPAYMENTS]
    staying[staying <= _THIN * counts[AT_RISK].max()] = 0
    attrition = _ratio(counts[_RISK] - counts[_RISK_ENDING], staying * mean, 1)
    hazards[0] *= np.clip(_ratio(np.r_[1, attrition[:-1].cumprod()], mean, 1), 1 / _MOST_STOOD_FOR, _MOST_STOOD_FOR)
    return hazards


class Incidence:
    """The shares of loans that have defaulted, and been repaid, by each age.

    At ages at which these loans were hardly seen, the hazards are those of the `wider` book's counts, with its
    defaults brought to these loans' level.
    """

    def __init__(self, counts: Floats, wider: Callable[[], Floats] | None = None) -> None:
        hazards, thin = _hazards(counts), counts[AT_RISK] <= _THIN * counts[AT_RISK].max()
        if wider and thin.any():
            borrowed = _hazards(wider())
            # One default more on each side keeps the level near 1 when there are few.
            borrowed[0] *= (counts[DEFAULTS].sum() + 1) / (borrowed[0] @ counts[AT_RISK] + 1)
            hazards[:, thin] = borrowed[:, thin]
        hazards /= np.maximum(hazards.sum(axis=0), 1)
        open_before = np.concatenate([[1.0], np.cumprod(1 - hazards.sum(axis=0))[:-1]])
        self.defaulted, self.repaid = (hazards * open_before).cumsum(axis=1)
        self.rate = float(self.defaulted[-1])
        #: The share of the horizon's defaults that has come by each age. With none to go by, all come at its end.
        self.emergence = self.defaulted / self.rate if self.rate else np.r_[np.zeros(len(self.defaulted) - 1), 1.0]

    def shown(self, age: Ordinals) -> Floats:
        """`emergence` at these ages, which may lie outside the horizon."""
        return np.concatenate([[0.0], self.emergence]).take(age + 1, mode="clip")

    def odds_left(self, age: Ordinals, until: Any) -> Floats:
        """What being open at `age` does to the odds of a default by the age `until`: 1 at first, and 0 in the end."""
        whole = self.shown(np.asarray(until))
        bads = 1 - np.minimum(self.shown(age), whole) / np.maximum(whole, 1e-300)
        goods = 1 - self.repaid.take(age, mode="clip") / np.maximum(1 - self.rate * whole, 1e-9)
        return np.minimum(bads / np.maximum(goods, 1e-9), _MOST_STOOD_FOR) * (age < until)

    def odds_seen(self, outcomes: Outcomes, until: Any) -> tuple[Floats, Floats]:
        """`odds_left` as each loan came into view, and as it went out of sight: 1 and 0 if it was seen throughout."""
        entering = np.where(outcomes.entered > 0, self.odds_left(outcomes.entered, until), 1.0)
        return entering, self.odds_left(outcomes.left, until) * outcomes.censored

    def due(self, outcomes: Outcomes, pd: Floats, until: Ordinals) -> Callable[[Any], Floats]:
        """From an age to the defaults to expect of each loan after it, up to `until`, as a multiple of its PD.

        A late loan brings what is due of a loan that is still open at that age, and a censored one takes it away.
        """

        def stands_for(age: Ordinals) -> Floats:
            repaid = self.repaid.take(age, mode="clip") / max(1 - self.rate, 1e-9)
            return 1 / np.maximum(1 - pd * self.shown(age) - (1 - pd) * repaid, 1 / _MOST_STOOD_FOR)

        late, by_then = outcomes.entered > 0, self.shown(until)
        brought = np.where(late, stands_for(outcomes.entered), 1) * ~outcomes.left_out
        taken = stands_for(outcomes.left) * outcomes.censored
        at_entry, at_exit = (
            np.maximum(by_then - self.shown(age), 0) for age in (outcomes.entered - ~late, outcomes.left)
        )

        def after(age: Any) -> Floats:
            most = np.maximum(by_then - self.shown(age), 0)
            return brought * np.minimum(at_entry, most) - taken * np.minimum(at_exit, most)

        return after


def counted_shares(
    outcomes: Outcomes, weight: Floats, pd: Floats | None = None, wider: Callable[[], Floats] | None = None
) -> Floats:
    """What each loan counts for in a metric: 1 if it was seen throughout, and 0 if it is young or left out.

    Weighted by these, the default rate is Aalen and Johansen's. Some censored loans will yet default, and more of the
    risky ones; `pd` sorts the loans into bands, whose own defaults say how many. Its level plays no part.
    """
    shares = outcomes.counted.astype(np.float64)
    if not (outcomes.partial & outcomes.counted).any():
        return shares
    weight, bad = weight * shares, outcomes.bad
    counts = counts_by_age(outcomes, weight, pd=pd)
    entering, leaving = Incidence(counts, wider).odds_seen(outcomes, outcomes.horizon.span)
    band = np.zeros(len(bad), np.intp) if pd is None else _bands(np.nan_to_num(pd), weight)
    bads, good = np.bincount(band, weight * bad, _RISK_BANDS), weight * ~bad
    odds, goods = np.zeros(_RISK_BANDS), entering - leaving
    for _ in range(_ROUNDS):
        total = np.bincount(band, good * np.maximum(goods, 0), _RISK_BANDS)
        odds = bads / np.maximum(total, bads / _MOST_STOOD_FOR + 1e-300)
        goods = (entering - leaving) / (1 + odds.take(band) * leaving)
    # A loan sold while repayments ran ahead of defaults would count for less than nothing. The others make up for it.
    goods = np.maximum(goods, 0)
    counts[_RISK], counts[_RISK_ENDING] = counts[AT_RISK], counts[DEFAULTS] + counts[REPAYMENTS]
    rate = Incidence(counts, wider).rate
    if 0 < rate < 1 and bads.any() and good @ goods:
        goods *= bads.sum() * (1 / rate - 1) / (good @ goods)
    return shares * np.where(bad, 1.0, goods)


def _bands(pd: Floats, weight: Floats) -> Any:
    """Bands of PD that expect about as many defaults each."""
    levels, level = np.unique(pd, return_inverse=True)
    expected = np.bincount(level, weight) * levels
    place = (expected.cumsum() - expected / 2) / max(expected.sum(), 1e-300)
    return np.minimum(place * _RISK_BANDS, _RISK_BANDS - 1).astype(np.intp).take(level)
