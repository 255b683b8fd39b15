"""One set of checks on every learner, then what is particular to each."""

import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl
import pytest
from scipy.special import expit, logit
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from connectors.errors import InputError
from engine.core.protocols import Sample
from engine.core.settings.learning import LEARNERS, LearningSettings
from engine.ensembles import FeatureRangeClassifier
from engine.models.files import read_model, write_model
from engine.models.learners.catalogue import make_learner
from engine.models.scorecard.estimator import Scorecard
from engine.stats.metrics import gini
from tests import discovery

OWN = {
    "extra trees": ExtraTreesClassifier(10, min_samples_leaf=20),
    "no weights": KNeighborsClassifier(80),
    "no probabilities": make_pipeline(StandardScaler(), LinearSVC()),
}
# A learner that no setting names yet is given as an instance.
UNNAMED = {each.name: each() for each in discovery.learners() if each.name not in LEARNERS}
EVERY = [*(each.name for each in discovery.learners()), *OWN]


def learner(name, **settings):
    if name in ("xgboost", "catboost"):
        pytest.importorskip(name)
    return make_learner(LearningSettings.load(learner=(OWN | UNNAMED).get(name, name), **settings))


@cache
def book(seed, rows=3000):
    rng = np.random.default_rng(seed)
    risk, grade = rng.normal(size=rows), rng.integers(0, 3, rows)
    features = pl.DataFrame(
        {
            "risk": risk,
            "grade": pl.Series(np.array(["b", "c", "a"])[grade], dtype=pl.Categorical),
            "noise": pl.Series(np.where(rng.random(rows) < 0.2, np.nan, rng.lognormal(0, 2, rows))).fill_nan(None),
            "bank": pl.Series(rng.integers(0, 1000, rows).astype(str), dtype=pl.Categorical),
        }
    )
    true_pd = expit(-3 + risk + 0.5 * grade)
    return Sample.of(features, rng.random(rows) < true_pd), true_pd


@cache
def fitted(name):
    return learner(name).fit(book(0)[0], seed=1)


@pytest.mark.parametrize("name", EVERY)
def test_it_comes_near_the_true_pd(name):
    later, true_pd = book(1)
    pd = fitted(name).predict(later.features)
    assert gini(later.bad, pd) > gini(later.bad, true_pd) - 0.12
    assert pd.mean() == pytest.approx(true_pd.mean(), rel=0.2)


@pytest.mark.parametrize("name", EVERY)
def test_a_refit_a_stored_copy_and_a_single_loan_agree(name, tmp_path):
    sample, features = book(0)[0], book(1)[0].features[:200]
    expected = fitted(name).predict(features)
    again = learner(name).fit(replace(sample, inputs=sample.features.select(sample.features.columns[::-1])), seed=1)
    np.testing.assert_array_equal(again.predict(features), expected)
    write_model(tmp_path / "model.json", again)
    stored, _ = read_model(tmp_path / "model.json")
    np.testing.assert_array_equal(stored.predict(features.with_columns(other=1)), expected)
    if name not in OWN:
        assert [stored.predict(features[row])[0] for row in range(5)] == expected[:5].tolist()
        assert again.to_dict() == fitted(name).to_dict()
    assert len(stored.predict(features[:0])) == 0
    assert stored.features == ("bank", "grade", "noise", "risk")


@pytest.mark.parametrize("name", EVERY)
def test_pds_stay_calibrated_after_class_weighting(name):
    later, true_pd = book(1)
    pd = learner(name, params={"class_weight": "balanced"}).fit(book(0)[0], 0).predict(later.features)
    riskier = pd > np.median(pd)
    assert pd.mean() == pytest.approx(true_pd.mean(), rel=0.25)
    assert pd[riskier].mean() == pytest.approx(true_pd[riskier].mean(), rel=0.25)


@pytest.mark.parametrize("name", EVERY)
def test_weights_and_young_loans_give_the_pd_of_the_whole_horizon(name):
    sample, true_pd = book(2, 8000)
    rng = np.random.default_rng(0)
    observed = rng.choice([0.2, 1.0], len(sample))
    seen = sample.bad & (rng.random(len(sample)) < observed)
    young = replace(sample, bad=seen, observed=observed, weight=np.where(seen, 1.0, 4.0))
    model = learner(name).fit(young.take(np.flatnonzero(seen | (rng.random(len(sample)) < 0.25))), 0)
    assert model.predict(sample.features[:2000]).mean() == pytest.approx(true_pd.mean(), rel=0.2)


@pytest.mark.parametrize("name", [name for name in EVERY if name != "no weights"])
def test_the_real_driver_is_the_most_important(name):
    importances = fitted(name).importances
    assert next(iter(importances)) == "risk"
    assert sum(importances.values()) == pytest.approx(1)


@pytest.mark.parametrize("name", [name for name in EVERY if name not in OWN])
def test_tiny_and_featureless_windows(name):
    features = pl.DataFrame({"x": [1.0, 2.0, None, 4.0, 5.0], "empty": pl.Series([None] * 5, dtype=pl.Float64)})
    bad = [0, 0, 0, 0, 1]
    assert learner(name).fit(Sample.of(features, bad), 2**40).predict(features).mean() == pytest.approx(0.2, abs=0.05)
    assert learner(name).fit(Sample.of(features[["empty"]], bad), 0).predict(features) == pytest.approx([0.2] * 5)
    with pytest.raises(InputError, match="both good and bad"):
        learner(name).fit(Sample.of(features, [0] * 5), 0)


@pytest.mark.parametrize("name", ["lightgbm", "xgboost", "catboost", "forest", "adaboost"])
def test_a_monotone_constraint_holds_against_the_data(name):
    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(-2, 3, 1500))
    sample = Sample.of(pl.DataFrame({"LTV": x}), rng.random(1500) < expit(x**2 / 2 - 2))
    free, bound = (
        np.diff(learner(name, params=params).fit(sample, 0).predict(sample.features))
        for params in ({}, {"monotone": {"ltv": "increasing"}})
    )
    assert free.min() < 0 <= bound.min() < bound.max()


def test_a_feature_with_no_value_yet_is_left_out_whatever_it_later_holds():
    sample = book(0)[0]
    early = replace(sample, inputs=sample.features.with_columns(channel=pl.lit(None, pl.Float64)))
    model = learner("lightgbm", params={"monotone": {"channel": 1}}).fit(early, 1)
    later = sample.features.with_columns(channel=pl.lit("broker"))
    np.testing.assert_array_equal(model.predict(later), fitted("lightgbm").predict(later))


def test_the_projects_own_ensembles_are_learners_too(tmp_path, caplog):
    sample = book(0)[0].take(np.arange(300))
    model = learner(FeatureRangeClassifier(LogisticRegression()), params={"calibration_folds": 0}).fit(sample, 0)
    write_model(tmp_path / "model.json", model)
    stored, _ = read_model(tmp_path / "model.json")
    np.testing.assert_array_equal(stored.predict(sample.features), model.predict(sample.features))
    assert not caplog.records


def test_logistic_regression_agrees_with_statsmodels():
    import statsmodels.api as sm

    sample, model = book(0)[0], fitted("logistic")
    matrix = model.encoding.fit(sample.features, sample.bad, numbers="standard", seed=1)[1]
    peer = sm.Logit(sample.bad, sm.add_constant(matrix)).fit(disp=0)
    np.testing.assert_allclose(model.score.layers[0][0][:, 0], peer.params[1:], atol=2e-3)


def test_elastic_net_agrees_with_saga():
    sample = book(0)[0]
    model = learner("elastic-net", params={"alpha": 0.02, "l1_ratio": 0.7}).fit(sample, 1)
    matrix = model.encoding.fit(sample.features, sample.bad, numbers="standard", seed=1)[1]
    peer = LogisticRegression(C=1 / (0.02 * len(sample)), l1_ratio=0.7, solver="saga", tol=1e-6).fit(matrix, sample.bad)
    np.testing.assert_allclose(model.score.layers[0][0][:, 0], peer.coef_[0], atol=2e-3)
    assert model.importances["noise"] == 0


def test_one_round_of_adaboost_worked_by_hand():
    # Half the loans are bad, so each side's step is twice its mean sign: 2 * (0.8 - 0.2) and its opposite.
    features = pl.DataFrame({"x": [0.0] * 100 + [1.0] * 100})
    sample = Sample.of(features, [1] * 20 + [0] * 80 + [1] * 80 + [0] * 20)
    model = learner("adaboost", params={"n_estimators": 1, "learning_rate": 1}).fit(sample, 0)
    assert logit(model.predict(features[[0, -1]])) == pytest.approx([-1.2, 1.2])
    assert learner("adaboost").fit(sample, 0).predict(features[[0, -1]]) == pytest.approx([0.2, 0.8])


def test_the_online_learner_forgets_old_vintages_whatever_the_row_order():
    rng = np.random.default_rng(0)
    x, vintage = rng.normal(size=8000), rng.integers(0, 1000, 8000)
    bad = rng.random(8000) < expit(np.where(vintage < 600, -1 + x, -2 - x))
    sample = replace(Sample.of(pl.DataFrame({"x": x}), bad), vintage=vintage)
    probe = pl.DataFrame({"x": [0.0, 1.0]})
    recent = logit(learner("online", params={"forgetting": 0.1}).fit(sample, 0).predict(probe))
    assert recent == pytest.approx([-2, -3], abs=0.4)
    assert np.diff(learner("logistic").fit(sample, 0).predict(probe)) > 0


def test_rank_gauss_makes_a_model_blind_to_a_monotone_change_of_scale():
    sample = book(0)[0]
    skewed = replace(sample, inputs=sample.features.with_columns(pl.col("risk").mul(3).exp()))
    plain, stretched = (learner("logistic", rank_gauss=True).fit(s, 0).predict(s.features) for s in (sample, skewed))
    np.testing.assert_allclose(plain, stretched, atol=0.003)


def test_parameters_go_to_their_own_learner():
    settings = LearningSettings.load(learner="Random_Forest", params={"max_depth": 2, "elastic_net": {"alpha": 0.5}})
    assert make_learner(settings).max_depth == 2
    assert make_learner(settings, "lightgbm").max_depth == 3
    assert make_learner(settings, "elastic-net").alpha == 0.5
    assert learner(Scorecard(pdo=40)).pdo == 40
    assert learner("sklearn.svm:LinearSVC", params={"C": 3}).estimator.C == 3


def test_the_borrower_is_never_learned_from():
    assert learner("logistic", borrower="Bank").fit(book(0)[0], 0).features == ("grade", "noise", "risk")


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("lightbgm", {}, "Did you mean 'lightgbm'"),
        ("lightgbm", {"params": {"maxdepth": 2}}, "no parameter 'maxdepth'. Did you mean 'max_depth'"),
        ("scorecard", {"params": {"depth": 2}}, "no parameter 'depth'"),
        ("forest", {"params": {"subsample": 2}}, "'subsample' of 'forest' cannot be 2"),
        ("lightgbm", {"params": {"monotone": {"grade": 1}}}, "'grade', which is not a numeric feature"),
        (Scorecard(categorical=["zip"]), {}, r"Give categorical=\['zip'\] beside learner="),
        ("logistic", {"borrower": "firm"}, "--borrower names 'firm'"),
        ("extra trees", {"params": {"max_depth": -1}}, "cannot be fitted"),
        (LinearRegression(), {}, "neither predict_proba"),
        (LogisticRegression, {}, "an instance"),
        ("os:getcwd", {}, "not the class of a scikit-learn classifier"),
        ("nowhere:Model", {}, "Cannot load the learner"),
    ],
)
def test_a_mistake_is_named(name, settings, message):
    with pytest.raises(InputError, match=message):
        learner(name, **settings).fit(book(0)[0], 0)


def test_the_scorecard_needs_no_heavy_library():
    program = """import sys
from engine.models.learners.catalogue import LearningSettings, make_learner
from engine.models.learners.choice import fit_with_evidence
from engine.models.preparation import Preparation
make_learner(LearningSettings())
print(sorted({"sklearn", "lightgbm", "river"} & set(sys.modules)))"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "[]\n"
