import numpy as np
import pytest

from engine.models.hazard.life_table import LifeTable
from engine.models.hazard.outlook import allowance, current_level
from engine.models.hazard.spells import Grid

GRID, BY_AGE = Grid(0, 120, 12), np.full(12, 0.002)


def table(level, loans, seed):
    """`level` gives the multiplier of each calendar month. The last is month 119."""
    at_risk = loans * (GRID.month < 120)
    events = np.random.default_rng(seed).poisson(at_risk * BY_AGE * level(GRID.month)).astype(float)
    return LifeTable(GRID, events, at_risk, events.sum())


def test_a_steady_book_is_as_precise_as_it_says_and_gets_next_to_no_allowance():
    tables = [table(np.ones_like, 1_000, seed) for seed in range(200)]
    ratios, events = np.array([current_level(each, BY_AGE) for each in tables]).T
    assert ratios.mean() == pytest.approx(1, abs=0.01)
    assert ratios.std() == pytest.approx(np.median(events) ** -0.5, rel=0.35) and np.median(events) > 600
    assert np.mean([allowance(each, BY_AGE) for each in tables]) < 0.003


@pytest.mark.parametrize(("factor", "low", "high"), [(4, 3, 4.2), (0.25, 0.25, 0.5)])
def test_a_small_book_follows_a_sudden_change_within_half_a_year(factor, low, high):
    tables = (table(lambda month: np.where(month < 114, 1, factor), 1_000, seed) for seed in range(30))
    assert low < np.median([current_level(each, BY_AGE).ratio for each in tables]) < high


def test_the_allowance_is_what_a_random_walk_adds_to_the_mean():
    """With steps of variance v a month, the mean m months on is exp(m v / 2) times today's; here m is about 9."""
    walks = (np.random.default_rng(seed).normal(0, 0.15, 140).cumsum() for seed in range(100))
    found = [allowance(table(lambda month, walk=walk: np.exp(walk[month]), 20_000, 0), BY_AGE) for walk in walks]
    assert np.mean(found) == pytest.approx(9 * 0.15**2 / 2, rel=0.25)
