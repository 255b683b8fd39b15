from functools import cache

import numpy as np
import orjson
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import PoissonRegressor

from connectors.files import to_json
from engine.models.hazard import fitting
from engine.models.hazard.binning import Binning
from engine.models.hazard.fitting import FOR_EVER, BinnedSpells, Memory, arrays
from engine.models.hazard.model import HazardModel
from engine.models.hazard.spells import Grid, Placed, Spells
from engine.stats import crossed

AGES, MONTHS = 24, 60
BY_AGE = 0.004 + 0.012 * np.sin(np.arange(AGES) / 8)
ZONES = {"east": -0.4, "north": 0.0, "west": 0.4}


def fit_hazard(spells, features, memory=FOR_EVER, start=None, monotone=True):
    features = features.cast({pl.String: pl.Categorical, pl.Boolean: pl.Int8})
    binning, codes = (start.binning if start else Binning()).updated(arrays(features))
    free = () if monotone else binning.bins
    return fitting.fit_hazard(BinnedSpells(spells, binning, codes), memory, start=start, free=free)


def log_risk(model, features):
    return sum(model.effects[name][bins.assign(features[name])] for name, bins in model.binning.bins.items())


def crisis(month):
    return 1 + 2 * np.exp(-0.5 * ((month - 36) / 6) ** 2)


@cache
def book(loans=60_000, slope=0.6, seed=0):
    """A crisis peaks in month 36. The loans made just before it are marked by `boom`, which has no effect."""
    random = np.random.default_rng(seed)
    vintage, x, zone = random.integers(MONTHS, size=loans), random.normal(size=loans), random.integers(3, size=loans)
    risk = slope * x + np.array(list(ZONES.values()))[zone]
    hazard = np.exp(risk)[:, None] * BY_AGE * crisis(vintage[:, None] + np.arange(1, AGES + 1))
    age = 1 + (hazard.cumsum(axis=1) < random.exponential(size=(loans, 1))).sum(axis=1)
    seen = np.minimum(MONTHS - vintage, AGES)
    boom = random.random(loans) < np.where((vintage > 16) & (vintage < 34), 0.8, 0.1)
    features = pl.DataFrame(
        {"x": x, "zone": pl.Series(list(ZONES), dtype=pl.Categorical)[zone], "boom": boom.astype(int)}
    )
    return Spells(vintage, np.zeros(loans), np.minimum(age, seen), age <= seen, np.ones(loans)), features, risk


@cache
def fitted():
    return fit_hazard(*book()[:2])


def test_time_at_risk_by_hand():
    spells = Spells(
        np.array([5, 5, 6]), np.array([0, 0.5, 0]), np.array([3, 2.25, 2]), np.array([0, 0, 1], bool), np.r_[1.0, 4, 2]
    )
    placed = Placed(spells, spells.grid)
    assert spells.grid == Grid(5, 2, 3)
    assert placed.at_risk().tolist() == [[3, 5, 2], [2, 1, 0]]
    assert placed.events(placed.event_weight).tolist() == [[0, 0, 0], [0, 2, 0]]
    assert placed.expected(np.array([[1.0, 10, 100], [2, 20, 200]])).tolist() == [111, 4 * 35.5, 2 * 12]


def test_the_borrower_the_age_and_the_calendar_are_told_apart():
    model, (_, features, risk) = fitted(), book()
    assert np.polyfit(risk, log_risk(model, features), 1)[0] == pytest.approx(1, abs=0.05)
    assert_allclose(model.by_age / model.by_age.sum(), BY_AGE / BY_AGE.sum(), rtol=0.2)
    truth = crisis(model.first_month + np.arange(len(model.by_month)))
    assert_allclose(model.by_month[6:] / model.by_month[6:].mean(), truth[6:] / truth[6:].mean(), rtol=0.15)
    assert np.ptp(model.effects["boom"]) < 0.06
    # A plain default rate blames the crisis on the boom's loans.
    spells, boom = book()[0], features["boom"].to_numpy() == 1
    mature = spells.vintage <= MONTHS - AGES
    assert spells.event[mature & boom].mean() > 1.15 * spells.event[mature & ~boom].mean()


def loan_months(spells):
    loan = np.repeat(np.arange(len(spells)), spells.exit)
    age = np.concatenate([np.arange(1, each + 1) for each in spells.exit])
    return loan, Spells(
        spells.vintage[loan], age - 1, age, spells.event[loan] & (age == spells.exit[loan]), spells.weight[loan]
    )


def test_effects_are_those_of_a_poisson_regression_on_loan_months():
    spells, features, _ = book(20_000)
    features = features.select("zone")
    loan, months = loan_months(spells)
    zone = features["zone"].replace_strict(list(ZONES), range(3)).to_numpy()[loan]
    cells = pl.DataFrame(
        {"zone": zone, "age": months.exit, "month": months.vintage + months.exit, "event": months.event}
    )
    cells = cells.group_by("zone", "age", "month").agg(pl.col("event").sum(), time=(1 - pl.col("event") / 2).sum())
    design = cells.select("zone", "age", "month").to_dummies()
    peer = PoissonRegressor(alpha=1e-9, solver="newton-cholesky").fit(
        design.to_numpy(), cells["event"] / cells["time"], sample_weight=cells["time"]
    )
    theirs = peer.coef_[[design.columns.index(f"zone_{number}") for number in range(3)]]
    assert_allclose(np.diff(fit_hazard(spells, features).effects["zone"][:3]), np.diff(theirs), atol=0.012)


def test_a_row_for_each_month_gives_what_a_row_for_each_loan_does():
    spells, features, _ = book(3_000)
    whole = fit_hazard(spells, features, Memory(12, 24))
    loan, months = loan_months(spells)
    rows = BinnedSpells(months, whole.binning, whole.binning.codes(arrays(features[loan])))
    split = fitting.fit_hazard(rows, Memory(12, 24))
    assert_allclose(log_risk(split, features), log_risk(whole, features), atol=1e-9)
    assert_allclose(split.by_age, whole.by_age)


def test_a_feature_may_change_from_month_to_month():
    random, rows = np.random.default_rng(0), 100_000
    behind, age = random.random(rows) < 0.05, random.integers(1, 200, rows)
    event = random.random(rows) < -np.expm1(-np.where(behind, 0.3, 0.01))
    months = Spells(random.integers(100, size=rows), age - 1, age, event, np.ones(rows))
    model = fit_hazard(months, pl.DataFrame({"behind": behind}))
    hazards = model.by_age.mean() * np.exp(log_risk(model, pl.DataFrame({"behind": [0, 1]})))
    assert hazards == pytest.approx([0.01, 0.3], rel=0.08)


def test_crossing_the_features_changes_nothing(monkeypatch):
    spells, features, _ = book()
    binning, codes = Binning().updated(arrays(features))
    assert len(BinnedSpells(spells, binning, codes).groups) < features.width
    monkeypatch.setattr(crossed, "_MOST_CELLS", 1)
    apart = fit_hazard(spells, features)
    monkeypatch.undo()
    assert_allclose(log_risk(fit_hazard(spells, features), features), log_risk(apart, features), atol=1e-9)


def test_a_warm_start_keeps_its_bins_and_ends_where_a_cold_one_does(monkeypatch):
    spells, features, _ = book()
    early = np.flatnonzero(spells.vintage < 57)
    start = HazardModel.from_dict(orjson.loads(to_json(fit_hazard(spells.take(early), features[early]).to_dict())))
    passes, sweep = [], BinnedSpells.sweep
    monkeypatch.setattr(BinnedSpells, "sweep", lambda *given: passes.append(1) or sweep(*given))
    warm = fit_hazard(spells, features, start=start)
    warm_passes = len(passes)
    cold = fitting.fit_hazard(BinnedSpells(spells, warm.binning, warm.binning.codes(arrays(features))))
    assert warm.binning.bins == start.binning.bins and warm_passes < len(passes) - warm_passes
    assert_allclose(log_risk(warm, features), log_risk(cold, features), atol=0.01)


def test_only_a_feature_that_has_moved_is_binned_again():
    features = book(3_000)[1].with_columns(flag=0)
    binning, _ = Binning().updated(arrays(features))
    changes = {
        "x": pl.col("x") + 1,
        "zone": pl.col("zone").cast(pl.String).replace("east", "south").cast(pl.Categorical),
        "flag": (pl.col("x") > 2.5).cast(int),
    }
    for name, change in changes.items():
        moved = features.with_columns(change.alias(name))
        later, _ = binning.updated(arrays(moved))
        assert [each for each in later.bins if later.bins[each] is not binning.bins[each]] == [name]


def test_a_number_is_monotone_unless_it_is_set_free():
    spells, features, _ = book(20_000)
    bent = pl.DataFrame({"x": (features["x"] + 1) % 3})
    held, free = (np.diff(fit_hazard(spells, bent, monotone=each).effects["x"][:-1]) for each in (True, False))
    assert held.min() * held.max() > -1e-12 and free.min() < -0.02 and free.max() > 0.02


def test_noise_is_shrunk_and_a_group_without_defaults_is_not():
    spells, features, _ = book(6_000)
    random = np.random.default_rng(1)
    secured = ~spells.event & (random.random(len(spells)) < 0.3)
    model = fit_hazard(
        spells, features.with_columns(secured=secured, bank=random.integers(300, size=6_000).astype(str))
    )
    assert model.effects["bank"].std() < 0.06 and np.ptp(model.effects["secured"][:2]) > 4


def test_a_short_memory_follows_a_change():
    old, new = book(20_000), book(20_000, -0.6, 1)
    late = old[0].vintage >= 30
    spells = Spells(
        *(np.where(late, *pair) for pair in zip(*(list(vars(b[0]).values())[:5] for b in (new, old)), strict=True))
    )
    spells = Spells(
        old[0].vintage, spells.entry, np.minimum(spells.exit, MONTHS - old[0].vintage), spells.event, spells.weight
    )
    features = pl.DataFrame({"x": np.where(late, new[1]["x"], old[1]["x"])})
    short, long = (fit_hazard(spells, features, memory).effects["x"] for memory in (Memory(4), Memory(by_month=1e6)))
    assert short[0] - short[-2] > 1.5 and abs(long[0] - long[-2]) < 0.8


@pytest.mark.parametrize("events", [0, 1, 30])
def test_few_events_give_finite_figures(events):
    spells, features, _ = book(3_000)
    few = Spells(spells.vintage, spells.entry, spells.exit, np.arange(3_000) < events, spells.weight)
    model = fit_hazard(few, features.with_columns(empty=pl.lit(None, pl.Float64), same=1))
    assert np.abs(log_risk(model, features.with_columns(empty=1.0, same=2))).max() < 1.5
    expected = model.by_age.mean() * spells.exit.sum()
    assert (model.by_age > 0).all() and 0.3 * max(events, 0.5) < expected < 2 * max(events, 0.5)


def test_the_unit_of_the_weights_changes_nothing():
    spells, features, _ = book(3_000)
    heavy = Spells(spells.vintage, spells.entry, spells.exit, spells.event, 500 * spells.weight)
    assert_allclose(log_risk(fit_hazard(heavy, features), features), log_risk(fit_hazard(spells, features), features))
