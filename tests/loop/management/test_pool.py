"""The pool's record, and the one table that is blended from it."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy.optimize import minimize

import engine
from engine.models.ensembles import stacking
from engine.models.ensembles.blend import Blend, blend
from engine.models.ensembles.stacking import TrackRecord
from engine.models.files import read_model
from engine.models.scorecard.coarsening import MOST_GROUPS
from engine.models.scorecard.scaling import Scaling
from engine.models.scorecard.table import Characteristic, PointsTable
from engine.stats.bins import Groups, Intervals
from tests.books import assert_same_run, card, decisions, logistic, plain_book, small_book


def model(run, name):
    return read_model(run.folder / "models" / f"{name}.json")[0]


def test_weights_from_the_running_sums_agree_with_a_general_optimiser():
    random, prior, record = np.random.default_rng(0), np.full(3, 1 / 3), TrackRecord.empty(3)
    logs = random.normal(size=(12, 3, 4_000))
    bad = random.random((12, 4_000)) < np.exp(random.normal(-4, 0.3, (12, 1)) + np.array([0.8, 0.3, -0.2]) @ logs)
    for own, defaulted in zip(logs, bad, strict=True):
        record = record.plus(
            record.best_weights(prior), own[:, defaulted], np.ones(defaulted.sum()), own, np.ones(4_000)
        )

    def loss(weights):
        risk, gap = weights @ logs, weights - prior
        pull = stacking.PULL * gap @ gap + stacking.PULL_ON_SUM * gap.sum() ** 2
        return bad.sum(axis=1) @ np.log(np.exp(risk).sum(axis=1)) - risk[bad].sum() + pull / 2

    best = minimize(loss, prior, bounds=[(0, None)] * 3).x
    assert record.best_weights(prior) == pytest.approx(best, abs=0.01) and best[2] == 0
    assert record.loss.argsort().tolist() == [0, 1, 2]


def test_a_blend_of_a_rising_and_a_falling_table_is_monotone():
    def table(*points):
        return PointsTable(600, (Characteristic("x", Intervals((1, 2, 3)), np.array([*points, 0.0])),), Scaling())

    (each,) = blend({"up": table(0, 0, 0, 30), "down": table(10, 0, 0, 0)}, {"up": 1, "down": 1}).characteristics
    assert each.bins.cuts == (3,) and each.points == pytest.approx([10 / 3, 30, 0], abs=0.01)


def test_a_model_that_remembers_its_loans_gains_no_weight_by_it():
    class Memory:
        def fit(self, sample, seed):
            values = np.sort(sample.features["number"].filter(sample.bad).to_numpy())
            cuts = np.column_stack([values, values + 0.5]).ravel()
            points = np.r_[np.resize([0.0, -100.0], len(cuts) + 1), 0]
            return PointsTable(570.0, (Characteristic("number", Intervals(tuple(cuts.tolist())), points),), Scaling())

    book = plain_book(logistic(-2.5), months=40).with_columns(number=pl.int_range(pl.len()).shuffle(0))
    run = engine.run(book, pool_learners=[Memory()], tick="week", every=2, detectors="none", as_of="2003-03-31")
    weights = card(run, run.champion)["weights"]
    honest = sum(weight for name, weight in weights.items() if card(run, name)["learner"] == "scorecard")
    assert honest > 0.8 and honest > 2 * (sum(weights.values()) - honest)


@pytest.fixture(scope="module")
def hybrid():
    loans = small_book("stable", 30_000, 3)
    extra = pl.Series(np.random.default_rng(0).integers(400, size=loans.height)).cast(pl.String)
    params = {"cuts": {"dti": [25, 40]}, "special": {"ltv": [80]}, "pdo": 40}
    loans = loans.with_columns(bank="B" + extra, who="P" + extra)
    return engine.run(loans, params=params, borrower="who", as_of="2001-09-30")


def test_the_champion_is_a_table_that_people_can_read(hybrid):
    table = model(hybrid, hybrid.champion)
    own = {each.feature: each for each in table.characteristics}
    assert table.scaling.pdo == 40 and "who" not in own
    assert own["dti"].bins.cuts == (25, 40) and own["ltv"].bins.specials == (80,)
    assert (np.diff(own["credit_score"].points[:-1]) > 0).all() and (np.diff(own["ltv"].points[:-2]) < 0).all()
    assert all(len(each.bins.groups) <= MOST_GROUPS for each in own.values() if isinstance(each.bins, Groups))
    # Noise is shrunk, and an unseen level gets the average.
    assert np.ptp(own["bank"].points) < np.ptp(own["credit_score"].points) / 8 and own["bank"].points[-1] == 0


def test_a_members_bins_hold_its_loans_and_its_card_the_curves(hybrid):
    name = decisions(hybrid, "rebuild")[-1]["evidence"]["fitted"][-1]["name"]
    own = card(hybrid, name)
    for each in model(hybrid, name).characteristics:
        # The newest month has no whole month of age yet.
        assert each.evidence.counts.loans.sum() == pytest.approx(own["loans"] - 30_000 / 36, rel=0.02)
        assert each.evidence.counts.bads.sum() == own["defaults"]
    # No simulated loan defaults in its first three months.
    assert len(own["hazard"]["by_age"]) == 12 and max(own["hazard"]["by_age"][:2]) < own["hazard"]["by_age"][-1] / 50


@pytest.mark.parametrize("flagged", [False, True])
def test_pds_are_right_for_the_safe_and_the_risky_with_weights_and_with_flags(flagged):
    random, truth = np.random.default_rng(0), np.array([0.02, 0.1, 0.4])
    book = plain_book(logistic(), 4_000, 31)
    grade = random.integers(3, size=book.height)
    age = np.ceil(12 * np.log(random.random(book.height)) / np.log1p(-truth[grade])).clip(1, 99).astype(int)
    book = book.with_columns(
        x=grade,
        defaulted=pl.col("originated").dt.offset_by(pl.Series(age).cast(pl.String) + "mo"),
        weight=np.where(age > 12, 3.0, 1.0),
    ).filter((age <= 12) | (random.random(book.height) < 1 / 3))
    if flagged:
        book = book.with_columns(bad=pl.col("weight") == 1).drop("defaulted")
    run = engine.run(book, as_of="2002-07-31", detectors="none", **{"bad": "bad"} if flagged else {})
    last = run.scores.filter(pl.col("originated") == date(2002, 7, 1))
    assert last["pd"].unique().sort().to_list() == pytest.approx(truth, rel=0.25 if flagged else 0.1)


def test_a_large_group_without_defaults_gets_a_low_pd():
    book = plain_book(lambda x, month: 0.15 * (x < 0.25), 170, 25)
    book = book.with_columns(x=pl.when(pl.col("x") < 0.25).then(pl.lit("N")).otherwise(pl.lit("Y")))
    safe, other = engine.run(book, as_of="2002-01-31").scores["pd"].unique().sort()
    assert safe < 0.005 and other == pytest.approx(0.15, rel=0.15)


def test_a_setting_of_the_selection_brings_back_the_selected_scorecard():
    book = plain_book(logistic(), months=25).with_columns(noise=pl.int_range(pl.len()).shuffle(0) % 7)
    shrunk, selected = (engine.run(book, as_of="2002-01-31", params=each) for each in ({}, {"min_iv_gain": 0.05}))
    assert (model(shrunk, "m0002").features, model(selected, "m0002").features) == (["x", "noise"], ["x"])


@pytest.mark.parametrize(
    "settings",
    [
        {"tick": "day", "horizon": 6},
        {"young_loans": False},
        {"tick": "week", "pool_learners": "logistic", "pool_size": 5},
    ],
)
def test_a_run_that_stops_in_mid_month_goes_on_as_if_unbroken(settings, tmp_path):
    book, settings = small_book(loans=3_000, years=3), settings | {"every": 2, "detectors": "none", "start": "2000-09"}
    unbroken = engine.run(book, as_of="2001-06-30", **settings)
    history = engine.run(book, as_of="2001-02-17", out=tmp_path, report=False, **settings)
    assert_same_run(unbroken, engine.run(book, as_of="2001-06-30", warm_start=history.folder))
    assert isinstance(model(unbroken, unbroken.champion), Blend) == ("pool_learners" in settings)
    assert unbroken.scores["model"].n_unique() <= 14
