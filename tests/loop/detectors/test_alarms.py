from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from scipy.stats import binomtest, chi2_contingency, poisson

import engine
from engine.loop.detectors import outcomes
from engine.loop.detectors.alarms import allowance
from engine.loop.detectors.defaults import Expectations, Tally
from engine.loop.detectors.population import Population
from engine.stats.homogeneity import same_shares_p_value
from engine.stats.metrics import psi
from tests.books import decisions, logistic, plain_book

EVERY = "psi,adwin,page-hinkley,kswin,early"


def alarms(book, detectors=EVERY, **settings):
    end = book["originated"].max()
    return decisions(engine.run(book, policy="static", detectors=detectors, as_of=end, **settings), "alarm")


def test_psi_is_finite_when_a_bin_is_empty_on_one_side():
    assert psi([50, 50, 0], [50, 0, 50]) == pytest.approx(2 * (0.5 - 1e-4) * np.log(0.5 / 1e-4))


def test_a_hundredth_of_a_standard_deviation_in_a_million_is_no_alarm():
    random, weight = np.random.default_rng(0), np.ones(1_000_000)
    reference = random.normal(size=1_000_000)
    population = Population(EVERY.split(","), 0)
    population.watch("x", reference, weight, -1_000)
    for month in range(20):
        assert not population.update({"x": reference + 0.01 * (month > 5)}, weight, 31 * month, 0.5)
    assert population.update({"x": reference + 0.4}, weight, 31 * 20, 1e-9)["x"].detector == "psi"


@pytest.mark.parametrize("detector", ["psi", "adwin", "page-hinkley", "kswin", "ks"])
def test_each_detector_sees_a_feature_move_and_not_before(detector):
    book = plain_book(logistic(), 600, 66)
    moved = book.with_columns(pl.col("x") + 0.5 * (pl.col("originated") >= pl.date(2004, 1, 1)))
    found = [each for each in alarms(moved, detector) if each["signal"] != "errors"]
    assert {each["detector"] for each in found} == {detector} and "2004-02" <= found[0]["date"] <= "2005-01"
    assert {each["signal"] for each in found} == ({"x"} if detector == "ks" else {"x", "score"})


@pytest.mark.parametrize("factor", [2.0, 0.5])
def test_a_default_rate_that_rises_or_falls_shows_early_and_again_when_mature(factor):
    found = alarms(
        plain_book(lambda x, month: logistic(-3.3, 0.6)(x, month) * np.where(month < 42, 1, factor), 3_000, 66)
    )
    early, mature = (next(each for each in found if each["signal"] == signal) for signal in ("defaults", "errors"))
    assert "2003-07" < early["date"] < "2004-05" < mature["date"]
    assert (early["evidence"]["ratio"] > 1) == (mature["evidence"]["ratio"] > 1) == (factor > 1)


def test_an_early_alarm_names_the_feature_behind_it():
    random = np.random.default_rng(1)
    broker = random.random(3_000 * 54) < 0.25
    book = plain_book(lambda x, month: logistic()(x, month) * np.where(broker & (month >= 42), 5, 1), 3_000, 54)
    book = book.with_columns(channel=np.where(broker, "broker", "branch"), noise=random.normal(size=book.height))
    first = alarms(book, "early")[0]
    assert first["evidence"]["features"][0]["feature"] == "channel" and "channel broker" in first["reason"]


def test_a_change_of_ranking_at_the_same_default_rate_is_seen():
    found = alarms(plain_book(lambda x, month: logistic(slope=np.where(month < 36, 1, -1))(x, month), 1_000, 54))
    assert {(each["detector"], each["signal"]) for each in found} == {("psi", "errors")}


def test_stable_books_with_many_features_stay_quiet():
    def noisy(seed):
        book, random = plain_book(logistic(), 200, 72, seed), np.random.default_rng(seed + 100)
        return book.with_columns(pl.Series(f"n{number}", random.normal(size=book.height)) for number in range(12))

    assert sum(bool(alarms(noisy(seed))) for seed in range(10)) <= 1


def test_the_allowances_of_any_run_sum_to_under_the_rate():
    assert 0.049 < sum(allowance(0.05, month, month + 1) for month in range(20_000)) < 0.05


def test_the_tests_agree_with_scipy():
    table = np.array([[30.0, 50, 20], [10, 45, 45]])
    peers = [chi2_contingency(table, lambda_=kind).pvalue for kind in ("pearson", "log-likelihood")]
    assert same_shares_p_value(table[0], 100, table[1], 100) == pytest.approx(max(peers))
    # 40 seen where 20 were expected by a model that rests on 100 defaults.
    tally = Tally(0, 1, 0, seen=40, expected=20, unit=1, share=1)
    assert tally.p_value(100, 1) == pytest.approx(2 * binomtest(40, 140, 20 / 120, alternative="greater").pvalue)


def test_a_number_that_never_varied_is_watched_too():
    flag = (pl.col("originated") >= pl.date(2003, 1, 1)) & (pl.col("x") > 0)
    (first, *_) = alarms(plain_book(logistic(), months=42).with_columns(flag=flag.cast(pl.Int8)), "psi")
    assert (first["signal"], first["date"]) == ("flag", "2003-02-01")


def test_a_focused_early_test_needs_fewer_defaults_among_the_newest_vintages_and_more_elsewhere(monkeypatch):
    monkeypatch.setattr(outcomes, "_explained", lambda *found: found)
    vintages = SimpleNamespace(now=1_000, ledger=SimpleNamespace(span=372), mature_bads=range(10**9))

    def least_seen(focused, among):
        for seen in range(among, 3 * among):
            watch = outcomes.OutcomeWatch(["early"], 0, focused)
            watch._bases = [[0, 1e9]]
            tallies = [Tally(0, 1, 0, seen if due == among else due, due, 1, 1) for due in (200, 90, 40, 18, 7, 2)]
            expectations = SimpleNamespace(tally=lambda *_: None, spread=lambda _: 0)
            expectations.tallies = lambda *_, own=tallies: own
            if watch._early(vintages, expectations, 2e-4, {}):
                return seen

    assert least_seen(True, 18) == poisson.isf(2e-4 * (0.75 + 0.25 / 12), 18) + 1 < least_seen(False, 18)
    assert least_seen(False, 90) == poisson.isf(2e-4 / 12, 90) + 1 < least_seen(True, 90)


def test_the_error_allowed_for_the_emergence_curve_is_the_one_that_it_has(monkeypatch):
    """Against the scatter of the expectation when the curve is drawn again from as many defaults."""
    found, spread = [], Expectations.spread

    def noting(self, tally):
        ages = np.clip(self._vintages.now - 1 - self._days[tally.first - self._first :], 0, None)
        found.append((spread(self, tally), self._by_day[0, -len(ages) :], ages, self._vintages.emergence, tally))
        return found[-1][0]

    monkeypatch.setattr(Expectations, "spread", noting)
    book = plain_book(lambda x, month: logistic(-3.3, 0.6)(x, month) * np.where(month < 42, 1, 2), 1_500, 48)
    alarms(book, "early", young_loans=True)
    stated, expected, ages, emergence, _ = next(each for each in found if each[-1].since < 0)
    curves = np.random.default_rng(0).multinomial(500, np.diff(emergence, prepend=0), 2_000).cumsum(axis=1)
    again = curves.take(ages, axis=1, mode="clip") @ expected
    assert stated / 500 == pytest.approx(again.var() / again.mean() ** 2, rel=0.1)
