from dataclasses import astuple

import numpy as np
import pytest
from scipy import special, stats
from sklearn.metrics import brier_score_loss, roc_auc_score, roc_curve
from statsmodels.stats.diagnostic_gen import test_chisquare_binning as chisquare_binning
from statsmodels.stats.proportion import proportion_confint

from connectors.errors import InputError
from engine.validation import aic, backtest, bic


def book(loans, seed=0, error=1.0):
    random = np.random.default_rng(seed)
    pd = special.expit(random.normal(-3, 1, loans))
    return random.random(loans) < pd * error, pd


def test_rate_tests_agree_with_scipy_and_statsmodels():
    bad, pd = book(3000, error=1.2)
    result = backtest(bad, pd, bands=[0.03, 0.1])
    groups = [pd > 0, pd <= 0.03, (pd > 0.03) & (pd <= 0.1), pd > 0.1]
    for test, rows in zip([result.overall, *result.bands], groups, strict=True):
        defaults, loans, mean = bad[rows].sum(), rows.sum(), pd[rows].mean()
        assert (test.loans, test.defaults, test.effective_loans) == (loans, defaults, pytest.approx(loans))
        assert test.binomial_p == pytest.approx(stats.binomtest(defaults, loans, mean, "greater").pvalue)
        assert test.jeffreys_p == pytest.approx(stats.beta.cdf(mean, defaults + 0.5, loans - defaults + 0.5))
        assert (test.low, test.high) == pytest.approx(proportion_confint(defaults, loans, method="jeffreys"))


def test_hosmer_lemeshow_agrees_with_statsmodels():
    bad, pd = book(3000, error=1.2)
    peer = chisquare_binning(np.c_[~bad, bad].astype(float), np.c_[1 - pd, pd], sort_var=pd, bins=10, df=10)
    result = backtest(bad, pd)
    assert (result.hosmer_lemeshow, result.hosmer_lemeshow_p) == pytest.approx((peer.statistic, peer.pvalue))


def test_weighted_brier_ks_and_gini_agree_with_scikit_learn():
    bad, pd = book(2000)
    pd, weight = pd.round(2), np.random.default_rng(1).lognormal(size=2000)
    result = backtest(bad, pd, weight)
    false_alarms, hits, _ = roc_curve(bad, pd, sample_weight=weight)
    assert result.brier == pytest.approx(brier_score_loss(bad, pd, sample_weight=weight))
    assert result.ks == pytest.approx(np.abs(hits - false_alarms).max())
    assert result.gini == pytest.approx(2 * roc_auc_score(bad, pd, sample_weight=weight) - 1)


def test_the_gini_interval_is_delongs_worked_pair_by_pair():
    bad, pd = book(600)
    pd = pd.round(2)
    ordered = (np.sign(pd[bad][:, None] - pd[~bad]) + 1) / 2
    variance = ordered.mean(1).var(ddof=1) / bad.sum() + ordered.mean(0).var(ddof=1) / (~bad).sum()
    result = backtest(bad, pd)
    assert (result.gini_low, result.gini_high) == pytest.approx(
        stats.norm.interval(0.95, 2 * ordered.mean() - 1, 2 * np.sqrt(variance))
    )


def test_the_unit_of_the_weights_does_not_matter():
    bad, pd = book(500)
    weight = np.random.default_rng(1).lognormal(size=500)
    plain, scaled = backtest(bad, pd, weight), backtest(bad, pd, weight * 250_000)
    assert astuple(plain.overall) == pytest.approx(astuple(scaled.overall))
    assert astuple(plain)[3:] == pytest.approx(astuple(scaled)[3:])


@pytest.mark.parametrize("design", ["equal", "amounts", "bads over-sampled"])
def test_right_pds_fail_as_often_as_the_tests_say(design):
    true_gini, results = backtest(*book(400_000)).gini, []
    for seed in range(400):
        bad, pd = book(12_000 if design == "bads over-sampled" else 3000, seed + 1)
        random = np.random.default_rng(1000 + seed)
        weight = {
            "equal": np.ones(len(bad)),
            "amounts": random.lognormal(0, 0.6, len(bad)),
            "bads over-sampled": np.where(bad, 1, 10 * (random.random(len(bad)) < 0.1)),
        }[design]
        results.append(backtest(bad, pd, weight, bands=[0.03, 0.06, 0.12]))
    assert 0.015 < np.mean([result.overall.jeffreys_p < 0.05 for result in results]) < 0.085
    assert 0.015 < np.mean([result.hosmer_lemeshow_p < 0.05 for result in results]) < 0.085
    assert 0.915 < np.mean([result.gini_low < true_gini < result.gini_high for result in results]) < 0.985


def test_no_defaults_and_an_empty_band_are_undefined_not_errors():
    result = backtest([0, 0, 0], [0.01, 0.01, 0.5], bands=[0.1, 0.2])
    assert np.isnan([result.gini, result.gini_low, result.ks, result.bands[1].observed]).all()
    assert (result.overall.binomial_p, result.overall.low, result.bands[1].loans) == (1, 0, 0)
    assert result.hosmer_lemeshow == pytest.approx(2 * 0.01 / 0.99 + 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, None], [0.1, 0.2]), r"bad\[1\] is nan"),
        (([0, 1], [10, 20]), r"pd\[0\] is 10"),
        (([0, 1], [0.1, 0.2], [1, -1]), r"weight\[1\] is -1"),
        (([0, 1], [0.1, 0.2], [0, 0]), "Every weight is 0"),
        (([0, 1], [0.1]), "one value for every loan"),
        (([], []), "there must be a loan"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        backtest(*arguments)
    with pytest.raises(InputError, match=message):
        aic(*arguments[:2], 1, *arguments[2:])


def test_a_numpy_integer_is_a_number_of_bands():
    assert len(backtest(*book(100), bands=np.int64(4)).bands) == 4


@pytest.mark.parametrize("bands", [0, 10.0, [1, 5, 20], [0.1, np.nan]])
def test_bands_that_are_neither_a_count_nor_pds_are_refused(bands):
    with pytest.raises(InputError, match="bands cannot be"):
        backtest(*book(100), bands=bands)


def test_a_row_of_no_weight_costs_a_criterion_nothing():
    assert bic([0, 1, 1], [0.5, 0.5, 0.1], 1, [3, 3, 0]) == pytest.approx(5 * np.log(2))
