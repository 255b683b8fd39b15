"""One set of checks for every ensemble."""

import tracemalloc

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone, is_classifier
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.estimator_checks import check_estimator

from connectors.errors import InputError
from engine import ensembles
from engine.core.protocols import Sample
from engine.core.settings.learning import LearningSettings
from engine.models.ensembles.members import fit_member
from engine.models.files import read_model, write_model
from engine.models.learners.catalogue import make_learner
from engine.stats.metrics import gini
from tests import discovery

FOUND = {each.__name__: each for each in discovery.ensembles()}
CLASSIFIERS = [name for name, each in FOUND.items() if hasattr(each, "predict_proba")]
REGRESSORS = [name for name in FOUND if name not in CLASSIFIERS]
DYNAMIC = [name.removesuffix("Classifier") for name in CLASSIFIERS]


def make(name, member=None, **options):
    member = member or (LogisticRegression() if name in CLASSIFIERS else LinearRegression())
    ensemble = FOUND[name]([member] if hasattr(FOUND[name](member), "estimators") else member, **options)
    few = {"n_estimators": 3, "n_clusters": 2, "meta_estimator": LinearRegression()}
    return ensemble.set_params(**{key: few[key] for key in few.keys() & ensemble.get_params().keys() - options.keys()})


def book(loans, seed=0):
    random = np.random.default_rng(seed)
    table = pl.DataFrame({name: random.normal(size=loans) for name in ("ltv", "dti", "age")}).with_columns(
        pl.when(pl.col("age") < 1).then("age"), region=random.choice(["n", "s", "w"], loans)
    )
    risk = table["ltv"].to_numpy() + table["dti"].to_numpy() + (table["region"] == "s").to_numpy()
    return table, risk + random.logistic(size=loans) / 2


def answers(ensemble, X):
    return ensemble.predict_proba(X)[:, 1] if is_classifier(ensemble) else ensemble.predict(X)


@pytest.mark.parametrize("name", REGRESSORS + CLASSIFIERS)
def test_learns_from_any_frame_and_answers_row_by_row(name):
    (table, risk), (new, new_risk) = book(400), book(200, seed=1)
    target = np.where(risk > 1, "yes", "no") if name in CLASSIFIERS else risk
    ensemble = make(name).fit(table, target)
    expected = answers(ensemble, new)
    assert np.corrcoef(expected, new_risk)[0, 1] > 0.65
    assert_allclose(ensemble.member_weights(new).sum(axis=1), 1)
    assert_array_equal(answers(clone(ensemble).fit(table.to_pandas(), target), new.to_pandas()), expected)
    assert_array_equal(answers(ensemble, new.select(*reversed(new.columns), extra=1)), expected)
    assert_allclose(answers(ensemble, new[7:8]), expected[7:8])
    assert np.isfinite(answers(ensemble, new.with_columns(region=pl.lit("unseen"), ltv=None))).all()
    with pytest.raises(InputError, match=r"needs the column 'ltv'\. Did you mean 'ltv2'"):
        ensemble.predict(new.rename({"ltv": "ltv2"}))


@pytest.mark.parametrize(
    "name", ["AverageRegressor", "MetaDesRegressor", "KMeansDistanceClassifier", "FeatureRangeRegressor"]
)
@pytest.mark.filterwarnings("ignore")
def test_passes_scikit_learns_own_checks(name):
    drawn = "rows are drawn at random, so a weight of two is not a repeated row"
    excused = {"check_sample_weight_equivalence_on_dense_data": drawn}
    check_estimator(make(name), expected_failed_checks=excused, on_skip=None)


@pytest.mark.parametrize("name", REGRESSORS)
def test_weights_reach_the_members(name):
    table, _ = book(300)
    high = np.arange(300) % 2 == 0
    ensemble = make(name, DummyRegressor()).fit(table, high, sample_weight=np.where(high, 9, 1))
    assert ensemble.predict(book(50, seed=1)[0]).mean() == pytest.approx(0.9, abs=0.03)


def test_a_learner_without_weights_gets_rows_drawn_by_weight():
    high = np.arange(2000) % 2
    member = make_pipeline(StandardScaler(), KNeighborsRegressor(2000))
    fitted = fit_member(member, np.arange(2000.0)[:, None], high.astype(float), 1.0 + 8 * high, seed=0)
    assert fitted.predict([[0]])[0] == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_rare_defaults_keep_their_level(name):
    table, risk = book(4000)
    bad = risk > np.quantile(risk, 0.98)
    assert make(name).fit(table, bad).predict_proba(book(2000, seed=1)[0])[:, 1].mean() == pytest.approx(0.02, rel=0.35)


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_a_classifier_serves_as_a_stored_pd_model(name, tmp_path):
    (table, risk), (new, new_risk) = book(400), book(200, seed=1)
    learner = make_learner(LearningSettings.load(learner=make(name)))
    model = learner.fit(Sample.of(table, risk > 1), seed=0)
    expected = model.predict(new)
    assert gini(new_risk > 1, expected) > 0.7
    write_model(tmp_path / "pd.json", model)
    assert_array_equal(read_model(tmp_path / "pd.json")[0].predict(new), expected)


@pytest.mark.parametrize("convert", [lambda table: table, pl.DataFrame.to_pandas])
def test_members_can_take_the_table_as_it_is(convert):
    table, risk = book(200)
    steps = make_pipeline(
        make_column_transformer((OneHotEncoder(), ["region"]), ("passthrough", ["ltv"])), LinearRegression()
    )
    ensemble = ensembles.BaggedRegressor(steps, sample_share=1, n_estimators=2, encode=False).fit(convert(table), risk)
    expected = steps.fit(table, risk).predict(table)
    assert_allclose(ensemble.predict(convert(table[table.columns[::-1]])), expected)


def test_can_be_tuned_through_its_member():
    table, risk = book(300)
    search = GridSearchCV(
        make("FeatureRangeRegressor", DecisionTreeRegressor()), {"estimator__max_depth": [1, 4]}, cv=2
    )
    assert search.fit(table, risk).best_params_ == {"estimator__max_depth": 4}


@pytest.mark.parametrize("name", DYNAMIC)
def test_scores_100_000_loans_in_bounded_memory(name):
    table, risk = book(3000)
    ensemble, many = make(f"{name}Regressor").fit(table, risk), book(100_000, seed=1)[0]
    tracemalloc.start()
    try:
        predicted, peak = ensemble.predict(many), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # The distances between all these loans would take 2,400 MB.
    assert peak < 30e6
    assert_allclose(predicted[-5:], ensemble.predict(many[-5:]))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("BaggedRegressor", {"sample_share": 1.5}, "sample_share cannot be 1.5"),
        ("FeatureRangeRegressor", {"n_estimators": 0}, "n_estimators cannot be 0"),
        ("MetaDesRegressor", {"sample_share": 1}, "Lower sample_share"),
        ("FeatureRangeClassifier", {"member": LinearRegression()}, "a classifier with predict_proba"),
    ],
)
def test_bad_settings_are_named(name, options, message):
    table, risk = book(50)
    with pytest.raises(InputError, match=message):
        make(name, **options).fit(table, risk > 0)


def test_another_word_for_yes_is_within_range():
    table = pl.DataFrame({"secured": ["Y", "N"], "ltv": [60, 90]})
    ensemble = make("FeatureRangeRegressor", n_estimators=2, feature_share=0.5).fit(table, [0.2, 0.6])
    weights = ensemble.member_weights(pl.DataFrame({"secured": ["yes", "perhaps"], "ltv": 70}))
    assert np.sort(weights).tolist() == [[0.5, 0.5], [0, 1]]
