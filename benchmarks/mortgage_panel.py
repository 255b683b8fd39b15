"""A simulated quarterly tape of securitised US mortgages through a boom and a bust.

It has no arrears, most loans enter late, and the economy's columns are the same for all the loans of a quarter. Its
risks do not add up as a scorecard's do: negative equity bites only when jobs are lost, and some of the risk is hidden.
"""

import numpy as np
import polars as pl
from scipy.special import expit

QUARTERS = 60
_FIRST = np.datetime64("2000-03")
_PRICES = {-40: 75, 1: 107, 13: 150, 21: 208, 25: 226, 29: 217, 33: 180, 37: 151, 41: 159, 48: 147, 54: 179, 60: 188}
_UNEMPLOYMENT = {1: 3.8, 4: 4.2, 8: 5.7, 13: 6.1, 27: 4.4, 32: 5.0, 37: 9.0, 39: 10.0, 48: 8.3, 60: 5.7}
_GROWTH = {1: 4.2, 7: 0.2, 16: 4.3, 28: 1.2, 31: 1.9, 37: -4.1, 42: 3.0, 46: 1.2, 60: 2.8}
_MARKET_RATE = {1: 8.2, 13: 5.5, 25: 6.6, 33: 6.1, 42: 4.4, 51: 3.4, 60: 3.8}


def _at(series: dict, quarter):
    return np.interp(quarter, list(series), list(series.values()))


def _day(quarter) -> pl.Series:
    return pl.Series((_FIRST + 3 * quarter + 1).astype("datetime64[D]") - 1)


def mortgage_panel(loans: int, seed: int) -> pl.DataFrame:
    """A loan's rows end with the one that has `default_time` or `payoff_time`."""
    rng = np.random.default_rng(seed)
    made = np.where(rng.random(loans) < 0.8, 30 - rng.gamma(2.2, 3.3, loans), rng.uniform(-20, 28, loans)).astype(int)
    first = np.where(rng.random(loans) < 0.6, made + rng.geometric(0.5, loans), rng.integers(22, 31, loans))
    first = np.maximum(first, np.maximum(made, 1))
    fico = rng.normal(662, 72, loans).clip(400, 840).round()
    ltv = np.where(rng.random(loans) < 0.4, 80, rng.normal(79, 12, loans).clip(50, 105)).round(1)
    amount = np.exp(rng.normal(12.1 + (fico - 662) / 400, 0.6)).round(-2)
    investor, condo, teaser = (rng.random(loans) < share for share in (0.12, 0.07, 0.5))
    # The lender saw more than the tape shows, and priced some of it.
    hidden = rng.normal(0, 0.55, loans) + 0.35 * ((made >= 22) & (made <= 29))
    rate = (_at(_MARKET_RATE, made) + 0.8 + (662 - fico) / 90 + 0.6 * hidden + rng.normal(0, 0.8, loans)).round(3)
    region, shocks = rng.lognormal(0, 0.4, loans), rng.normal(0, 0.1, QUARTERS + 1)
    there, frames = np.ones(loans, bool), []
    for quarter in range(1, QUARTERS + 1):
        age, prices, jobless = quarter - made, _at(_PRICES, quarter), _at(_UNEMPLOYMENT, quarter)
        growth, market = _at(_GROWTH, quarter), _at(_MARKET_RATE, quarter)
        boom = np.log(prices / _at(_PRICES, quarter - 4))
        owed, gain = 1 - np.clip(age / 120, 0, 0.99) ** 1.7, prices / _at(_PRICES, made)
        paying = np.where(teaser & (age >= 8), rate + 1.5 + 0.7 * (market - 6.3), rate)
        under_water = expit((ltv * owed / gain**region - 100) / 8)
        risk = (
            -4.55
            + hidden
            + (662 - fico) / 170 * (1 - 0.6 * under_water)
            + under_water * (0.75 + 0.5 * investor + 0.12 * (jobless - 6) + 0.3 * (amount > 300_000))
            + 0.6 * np.tanh((paying - 7) / 3)
            + 0.4 * (teaser & (age >= 8) & (age < 12))
            + 0.3 * (fico < 620) * (ltv > 85)
            + 0.5 * np.exp(-(((age - 10) / 9) ** 2))
            - 1.8 * boom
            - 0.02 * max(quarter - 40, 0)
            + shocks[quarter]
        )
        repaying = expit(-3.0 + 0.2 * (paying - market - 1) - 2.2 * under_water + 5 * boom)
        shown, luck = there & (first <= quarter), rng.random(loans)
        defaults, repays = luck < expit(risk), luck > 1 - repaying
        columns = {
            "id": np.arange(loans) + 1,
            "time": _day(np.full(loans, quarter)),
            "orig_time": _day(made),
            "balance_time": (amount * owed).round(2),
            "LTV_time": (ltv * owed / gain).round(3),
            "interest_rate_time": paying.round(3),
            "hpi_time": round(prices, 2),
            "gdp_time": round(growth, 3),
            "uer_time": round(jobless, 1),
            "REtype_CO_orig_time": condo.astype(int),
            "investor_orig_time": investor.astype(int),
            "balance_orig_time": amount,
            "FICO_orig_time": fico,
            "LTV_orig_time": ltv,
            "Interest_Rate_orig_time": rate,
            "hpi_orig_time": _at(_PRICES, made).round(2),
            "default_time": defaults.astype(int),
            "payoff_time": (repays & ~defaults).astype(int),
        }
        frames.append(pl.DataFrame(columns).filter(shown))
        there &= ~(shown & (defaults | repays))
    return pl.concat(frames)
