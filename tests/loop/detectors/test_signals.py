import numpy as np
import orjson
import polars as pl
import pytest

from connectors.files import to_json
from engine.core.dates import MONTH
from engine.loop.book.ledger import Ledger
from engine.loop.detectors.defaults import Tally
from engine.loop.detectors.population import Population
from engine.loop.detectors.ranking import Ranking
from engine.stats.bins import level_codes

DETECTORS = ("psi", "adwin", "page-hinkley")
LOANS, WEIGHT = 1_000, np.ones(1_000)
# As many levels as can each hold 2% of the loans.
ZONES = pl.Series(np.arange(LOANS) % 50).cast(pl.String).cast(pl.Categorical)


def tick(month):
    """The feature "score" moves in month 8, the zones in month 14, and the score in month 20."""
    random = np.random.default_rng(month)
    values = {
        "score": random.normal(0.8 * (month >= 8), size=LOANS),
        "zone": level_codes(ZONES.gather(np.arange(LOANS) % (20 if month >= 14 else 50))),
        None: random.normal(0.8 * (month >= 20), size=LOANS),
    }
    return values | ({"new": random.normal(size=LOANS)} if month >= 5 else {})


def findings(keys, restart=False):
    population, found = Population(DETECTORS, 0), []
    for month in range(26):
        values = {key: own for key, own in tick(month).items() if key in keys}
        for key in values.keys() - population.signals.keys():
            population.watch(key, values[key], WEIGHT, month * MONTH)
        for key, finding in population.update(values, WEIGHT, (month + 1) * MONTH, 1e-4).items() if values else ():
            found.append((month, key, finding))
            population.watch(key, values[key], WEIGHT, month * MONTH)
        if restart:
            state, population = population.state(), Population(DETECTORS, 0)
            population.restore({key: orjson.loads(to_json(own)) for key, own in state.items()})
    return found


def test_signals_watched_together_are_as_if_watched_alone():
    together = findings(["score", "zone", "new", None])
    assert [(month, key) for month, key, _ in together] == [(8, "score"), (14, "zone"), (20, None)]
    assert together == [each for key in ("score", "zone", "new", None) for each in findings([key])]


def test_a_restart_at_every_tick_changes_no_finding():
    keys = ["score", "zone", "new", None]
    assert findings(keys, restart=True) == findings(keys)


def test_the_ranking_is_judged_on_the_loans_of_its_days_and_on_late_ones_too():
    ledger, ranking = Ledger(12), Ranking()

    def add(day, pd, loans):
        own = {"originated": np.full(loans, day), "weight": np.ones(loans), "sampling_hash": 0, "pd": pd}
        return np.r_[ledger.add(own, {})]

    def index():
        return ranking.finding(ledger, Tally(10, 2 * MONTH, 0, 0, 1, 1, 1), bads, 1e6, 1).evidence["psi"]

    add(5, 0.3, 1_000)  # Before the tally's first day.
    bads = np.r_[add(10, 0.01, 10_000)[:20], add(MONTH, 0.1, 1_000)[:180]]
    assert index() == pytest.approx((0.1 - 0.5) * np.log(0.1 / 0.5) + (0.9 - 0.5) * np.log(0.9 / 0.5), rel=1e-5)
    add(20, 0.01, 20_000)
    assert index() == pytest.approx((0.1 - 0.75) * np.log(0.1 / 0.75) + (0.9 - 0.25) * np.log(0.9 / 0.25), rel=1e-5)
