"""The benchmark's shortcuts, against plain fits."""

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import kendalltau
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from benchmarks import selection
from engine.validation import Bootstrap, StratifiedKFold

RNG = np.random.default_rng(0)
X = np.column_stack([np.ones(300), RNG.integers(-1, 2, (300, 3))])
BAD = RNG.random(300) < expit(X @ [-1, 1, 0.5, -0.2])


def plain(rows):
    return LogisticRegression(C=100, fit_intercept=False, tol=1e-8).fit(X[rows], BAD[rows])


def test_batched_fits_give_the_ginis_of_single_fits():
    splits = [*StratifiedKFold(4).split(X, BAD), *Bootstrap(4).split(X)]
    expected = [2 * roc_auc_score(BAD[test], plain(train).decision_function(X[test])) - 1 for train, test in splits]
    assert selection.Splits(splits, BAD).ginis(X, selection.fit(X, BAD)) == pytest.approx(expected, abs=1e-6)


def test_one_newton_step_is_close_to_leaving_a_loan_out():
    expected = [plain(np.arange(300) != row).decision_function(X[[row]])[0] for row in range(10)]
    assert selection.left_out_scores(X, BAD, selection.fit(X, BAD))[:10] == pytest.approx(expected, abs=0.003)


def test_kendall_distance_agrees_with_scipy():
    one, other = RNG.random((2, 63))
    assert selection.kendall_distance(one, other) == pytest.approx((1 - kendalltau(one, other).statistic) / 2)
