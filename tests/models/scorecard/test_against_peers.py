"""Given the same bins, the figures are optbinning's and scikit-learn's."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from optbinning import OptimalBinning
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss as peer_log_loss
from sklearn.metrics import roc_auc_score

from engine import Scorecard
from engine.core.protocols import Sample
from engine.models.scorecard.selection import select
from engine.stats.metrics import gini, log_loss

CUTS = {"score": [600, 660, 720], "ltv": [70.0, 85.5], "grade": [["A", "B"], ["C"], ["D"]]}


@pytest.fixture(scope="module")
def loans():
    random = np.random.default_rng(0)
    size = 20_000
    score, ltv = random.normal(680, 60, size).round(), random.uniform(50, 100, size).round(1)
    grade = random.integers(4, size=size)
    bad = random.random(size) < 1 / (1 + np.exp(2.8 + (score - 680) / 60 - (ltv - 75) / 25 - 0.3 * grade))
    score[random.random(size) < 0.05] = np.nan
    score[random.random(size) < 0.03] = 9999
    frame = pd.DataFrame({"score": score, "ltv": ltv, "grade": np.array(list("ABCD"))[grade]})
    return frame, bad.astype(int), random.integers(1, 5, size).astype(float)


@pytest.mark.parametrize("weighted", [False, True])
def test_woe_information_value_and_coefficients(loans, weighted):
    frame, bad, weight = loans
    weight = weight if weighted else None
    ours = Scorecard(cuts=CUTS, special={"score": [9999]}, min_iv_gain=0, decimals=6).fit(frame, bad, weight)

    woes = {}
    for name, cuts in CUTS.items():
        kind = "categorical" if name == "grade" else "numerical"
        splits = np.array(cuts, dtype=object) if name == "grade" else cuts
        peer = OptimalBinning(
            dtype=kind,
            user_splits=splits,
            user_splits_fixed=[True] * len(cuts),
            monotonic_trend=None,
            special_codes=[9999] if name == "score" else None,
        )
        peer.fit(frame[name].to_numpy(), bad, sample_weight=weight)
        table = peer.binning_table.build(add_totals=False)
        own = ours.table_.filter((pl.col("feature") == name) & (pl.col("loans") > 0))
        assert sorted(own["woe"]) == pytest.approx(sorted(table["WoE"][table["Count"] > 0]), abs=1e-9)
        assert ours.information_values_[name] == pytest.approx(peer.binning_table.iv, abs=1e-9)
        woes[name] = peer.transform(frame[name].to_numpy(), metric_special="empirical", metric_missing="empirical")

    peer = LogisticRegression(C=np.inf, tol=1e-10, max_iter=1000).fit(pd.DataFrame(woes), 1 - bad, weight)
    assert [ours.coefficients_[name] for name in woes] == pytest.approx(peer.coef_[0], abs=1e-4)
    assert ours.intercept_ == pytest.approx(peer.intercept_[0], abs=1e-4)
    assert ours.predict_proba(frame)[:, 1] == pytest.approx(peer.predict_proba(pd.DataFrame(woes))[:, 0], abs=1e-4)


def test_gini_and_log_loss_with_ties_and_weights(loans):
    _, bad, weight = loans
    pds = (0.1 + 0.1 * bad + np.random.default_rng(1).random(len(bad)) / 2).round(2)
    assert gini(bad, pds, weight) == pytest.approx(2 * roc_auc_score(bad, pds, sample_weight=weight) - 1)
    assert log_loss(bad, pds, weight) == pytest.approx(peer_log_loss(bad, pds, sample_weight=weight))


@pytest.mark.parametrize("woe", [1.0, 5.0, 8.0])
@pytest.mark.parametrize("seed", range(8))
def test_a_rare_and_telling_bin_does_not_stop_the_fit_short(seed, woe):
    random = np.random.default_rng(seed)
    size = 15_000
    rare, common = random.random(size) < 0.002, random.integers(4, size=size)
    bad = random.random(size) < 1 / (1 + np.exp(5 - 0.7 * common - 3 * rare))
    columns = np.array([np.ones(size), 0.7 * (common - 1.5), woe * rare])
    intercept, coefficients = select(columns, Sample.of(pl.DataFrame(), bad), least_gain=0, ridge=0)
    peer = LogisticRegression(C=np.inf, tol=1e-12, solver="newton-cholesky").fit(columns[1:].T, bad)
    assert [intercept, coefficients[0], coefficients[1]] == pytest.approx([*peer.intercept_, *peer.coef_[0]], abs=1e-3)
