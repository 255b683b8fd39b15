from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy.optimize import minimize
from scipy.special import expit

import engine
from engine.core.protocols import Sample
from engine.models.ensembles.blend import blend, risk_of
from engine.models.files import read_model
from engine.models.scorecard.fitting import ScorecardLearner
from engine.models.scorecard.table import PointsTable
from engine.stats.logistic import log_odds
from policies import Keep, Policy, Rebuild, Window
from replay import simulate
from tests.books import FEATURES, card, decisions, logistic, plain_book, small_book


class YoungOnly(Policy):
    young_loans = True

    def decide(self, view):
        return Keep() if view.last_rebuild else Rebuild("young", [Window(view.mature_before, view.day)])


def test_pds_learnt_from_young_loans_alone_are_unbiased():
    ratios = []
    for seed in range(4):
        book = simulate(90_000, seed=seed, drift="stable", years=3, default_rate=0.06)
        run = engine.run(book.loans, policy=YoungOnly(), start="2001-01", as_of="2001-06-30", detectors="none")
        assert card(run, "m0001")["window"] == {"first": "2000-01-01", "last": "2000-12-31", "half_life": None}
        both = run.scores.join(book.truth, on="loan_id")
        ratios.append(both["pd"].sum() / both["true_pd"].sum())
    assert np.mean(ratios) == pytest.approx(1, abs=0.04)


def test_young_loans_give_the_true_pd_of_low_and_of_high_risks():
    """Hazards are proportional, so the risky default sooner."""
    random, truth = np.random.default_rng(0), np.array([0.02, 0.1, 0.45])
    book = plain_book(logistic(), 30_000, 25)
    grade = random.integers(3, size=book.height)
    age = np.ceil(12 * np.log(random.random(book.height)) / np.log1p(-truth[grade])).clip(1, 99).astype(int)
    book = book.with_columns(
        x=grade, defaulted=pl.col("originated").dt.offset_by(pl.Series(age).cast(pl.String) + "mo")
    )
    run = engine.run(book, policy=YoungOnly(), start="2002-01", as_of="2002-01-31", detectors="none")
    assert run.scores["pd"].unique().sort().to_list() == pytest.approx(truth, rel=0.06)
    assert run.scores["pd"].max() == pytest.approx(0.45, rel=0.02)


def test_early_repayment_does_not_bias_young_loans():
    """Most goods repay in their second month. Counting them as mature, or as gone, would miss by far."""
    book = plain_book(lambda x, month: 0.1, per_month=3_000, months=25)
    book = book.with_columns(
        closed=pl.when(pl.col("defaulted").is_null() & (pl.col("x") != 0)).then(
            pl.col("originated").dt.offset_by("2mo")
        )
    )
    run = engine.run(book, policy=YoungOnly(), start="2002-01", as_of="2002-01-31")
    assert run.scores["pd"].mean() == pytest.approx(0.1, rel=0.06)


def test_the_fit_maximises_the_likelihood_with_observed():
    random = np.random.default_rng(0)
    x, observed, ones = random.integers(2, size=20_000), random.uniform(0.05, 1, 20_000), np.ones(20_000)
    typical = (0.5**2 + 0.1**2) / (0.5 + 0.1)
    hazard = np.log1p(-typical * observed) / np.log1p(-typical)
    bad = random.random(20_000) < 1 - np.where(x, 0.5, 0.9) ** hazard
    features = pl.DataFrame({"x": x})
    table = ScorecardLearner(decimals=6).fit(Sample(features, bad, ones, observed, ones), 0)

    def loss(risk):
        seen = 1 - expit(-risk[x]) ** hazard
        return -np.log(np.where(bad, seen, 1 - seen)).sum()

    best = expit(minimize(loss, [0.0, 0.0], method="Nelder-Mead", options={"xatol": 1e-7}).x)
    assert table.predict(pl.DataFrame({"x": [0, 1]})) == pytest.approx(best, abs=2e-3)
    assert best == pytest.approx([0.1, 0.5], abs=0.02)


def test_a_blend_of_scorecards_is_one_table_with_their_weighted_points():
    loans = small_book(loans=20_000)
    features, bad = loans.select(FEATURES), loans["defaulted"].is_not_null().to_numpy()
    learners = [ScorecardLearner(min_iv_gain=0, special={"dti": [30]}), ScorecardLearner(min_iv_gain=0, pdo=50)]
    parts = [np.flatnonzero((features["state"] != "CA").fill_null(True))[:3_000], np.arange(10_000, 20_000)]
    members = {
        name: learner.fit(Sample.of(features, bad).take(rows), 0)
        for name, learner, rows in zip("ab", learners, parts, strict=True)
    }
    table = blend(members, {"a": 0.3, "b": 0.9})
    probes = pl.concat([features, features[:5].with_columns(state=pl.lit("new", pl.Categorical)), features.clear(1)])
    expected = 0.3 * risk_of(members["a"], probes) + 0.9 * risk_of(members["b"], probes)
    assert isinstance(table, PointsTable) and risk_of(table, probes) == pytest.approx(expected, abs=0.001)


def recurring_book():
    """`x` sets the risk until 2002, `z` in 2003 and 2004, and `x` again from 2005."""
    z = np.random.default_rng(9).normal(size=600 * 78).round(2)
    book = plain_book(lambda x, month: logistic(-2.5)(np.where((month >= 36) & (month < 60), z, x), month), 600, 78)
    return book.with_columns(z=z)


@pytest.fixture(scope="module")
def recurring():
    return engine.run(recurring_book(), policy="hybrid", every=6, trigger="schedule", pool_size=5, as_of="2006-06-30")


def test_an_old_model_regains_weight_when_its_regime_returns(recurring):
    def old_weight(first, last):
        records = [each for each in decisions(recurring) if "weights" in each and first <= each["date"] <= last]
        return [
            sum(w for name, w in each["weights"].items() if card(recurring, name)["built"] < "2003-07")
            for each in records
        ]

    assert max(old_weight("2004-06", "2005-01")) < 0.25
    assert max(old_weight("2005-05", "2006-06")) > 0.35
    assert max(len(each["evidence"]["losses"]) for each in decisions(recurring, "reweight")) == 5


def test_every_champion_is_one_points_table_that_gives_the_stored_scores(recurring):
    loans = recurring_book().join(recurring.scores, on="loan_id")
    for (name,), own in loans.group_by("model"):
        table, _ = read_model(recurring.folder / "models" / f"{name}.json")
        assert isinstance(table, PointsTable) and table.score(own).tolist() == own["score"].to_list()


def test_a_promotion_rests_on_a_recorded_comparison():
    run = engine.run(small_book(years=4), approve="auto", every=12, trigger="schedule", as_of="2002-12-31")
    promotions = decisions(run, "promotion")[1:]
    assert promotions
    for evidence in (each["evidence"] for each in promotions):
        assert evidence["challenger_loss"] <= evidence["champion_loss"] + evidence["standard_error"] + 1e-6


def test_a_worse_challenger_stays_out():
    class ThenTheWorstYear(Policy):
        def decide(self, view):
            if view.last_rebuild is None:
                return Rebuild("latest", [view.latest(12)])
            return (
                Rebuild("oldest", [Window(date(2000, 1, 1), date(2001, 1, 1))])
                if view.day == date(2003, 6, 1)
                else Keep()
            )

    book = plain_book(lambda x, month: logistic(slope=np.where(month < 12, -1, 1))(x, month))
    run = engine.run(book, policy=ThenTheWorstYear(), approve="auto", start="2003-01")
    (failed,) = decisions(run, "challenger")
    assert failed["evidence"]["challenger_loss"] > failed["evidence"]["champion_loss"] and run.champion == "m0001"


def test_the_calibration_follows_the_cycle_and_the_through_the_cycle_pd_does_not():
    book = plain_book(lambda x, month: logistic(np.where(month < 60, -3.5, -2.3))(x, month), 1_000, 72)
    run = engine.run(book, policy="hybrid", every=120, trigger="schedule", as_of="2005-12-31")
    before, after = (run.scores.filter(pl.col("originated") == day) for day in (date(2004, 12, 1), date(2005, 12, 1)))
    assert run.totals["rebuilds"] == 1 and after["pd"].mean() > 2 * before["pd"].mean()
    assert after["pd_ttc"].mean() == pytest.approx(book[:60_000]["defaulted"].is_not_null().mean(), rel=0.1)
    assert np.ptp(log_odds(after["pd"].to_numpy()) - log_odds(after["pd_ttc"].to_numpy())) < 1e-9


def test_the_calibration_falls_soon_after_defaults_dry_up():
    """The rate falls from 4.4% to 0.25%, and most defaults on record lie in the bad years for long afterwards."""
    book = plain_book(lambda x, month: logistic(np.where(month < 48, -3.5, -6.5))(x, month), 600, 63)
    run = engine.run(book, policy="hybrid", every=120, trigger="schedule", as_of="2005-03-31")
    assert run.scores.filter(pl.col("originated") == date(2005, 3, 1))["pd"].mean() < 0.01
