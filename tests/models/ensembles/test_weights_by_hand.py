"""Each dynamic ensemble's weights, on cases small enough to work on paper."""

from typing import ClassVar

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import LinearRegression
from sklearn.tree import DecisionTreeRegressor

from engine import ensembles
from engine.models.ensembles.neighbourhood import Neighbourhood
from engine.models.ensembles.per_loan import Part


def with_bags(kind, *bags):
    class Fixed(kind):
        def _parts(self, loans, target, weight, random):
            return [Part(self.estimator, np.array(rows), np.arange(loans.matrix.shape[1])) for rows in bags]

    return Fixed


class NearbyError(RegressorMixin, BaseEstimator):
    """A meta-learner that predicts the member's error on the nearest loans, and keeps what it was shown."""

    shown: ClassVar[dict] = {}

    def fit(self, X, y):
        self.shown.update(features=X, errors=y)
        return self

    def predict(self, X):
        return X[:, 5]


def test_kmeans_weights_use_the_nearest_loan_of_each_cluster():
    ensemble = ensembles.KMeansDistanceRegressor(DummyRegressor(), n_clusters=2)
    ensemble.fit([[0], [1], [9], [10]], [0.1, 0.3, 0.7, 0.9])
    low_first = np.argsort(ensemble.member_predictions([[0]])[0])
    # 3 lies 2 from the loan at 1 and 6 from the loan at 9: (1/2, 1/6) / (2/3). 9 is at distance zero.
    assert_allclose(ensemble.member_weights([[3], [5], [9]])[:, low_first], [[0.75, 0.25], [0.5, 0.5], [0, 1]])
    assert_allclose(ensemble.predict([[3]]), 0.75 * 0.2 + 0.25 * 0.8)


def test_an_outlier_gets_no_cluster_of_its_own():
    values = np.r_[np.linspace(0, 1, 50), np.linspace(10, 11, 50), 1000][:, None]
    ensemble = ensembles.KMeansDistanceRegressor(DummyRegressor(), n_clusters=3).fit(values, values[:, 0] > 5)
    assert sorted(ensemble.member_predictions([[0]])[0]) == [0, 1]


def test_bagging_distance_weights():
    kind = with_bags(ensembles.BaggingDistanceRegressor, [0, 1], [1, 2], [3])
    ensemble = kind(DummyRegressor()).fit([[0], [2], [5], [11]], [0.0, 0.2, 0.6, 1.0])
    # 4 lies 2, 1 and 7 from the bags: (1/2, 1, 1/7) = (7, 14, 2) / 14. The loan at 2 is in the first two.
    assert_allclose(ensemble.member_weights([[4], [2]]), [[7 / 23, 14 / 23, 2 / 23], [0.5, 0.5, 0]])
    assert_allclose(ensemble.predict([[4]]), (7 * 0.1 + 14 * 0.4 + 2 * 1.0) / 23)


def test_distances_do_not_depend_on_units():
    random = np.random.default_rng(0)
    X, y, new = random.normal(size=(60, 3)), random.random(60), random.normal(size=(10, 3))
    for kind in (ensembles.BaggingDistanceRegressor, ensembles.KMeansDistanceRegressor):
        plain, scaled = (
            kind(DummyRegressor()).fit(X * unit, y).member_weights(new * unit) for unit in (1, np.array([1e6, 1, 1e-3]))
        )
        assert_allclose(plain, scaled)


@pytest.mark.parametrize("share", [0.02, 0.3, 0.9])
def test_the_index_agrees_with_a_scan(share):
    random = np.random.default_rng(1)
    points, queries, learned = (
        random.normal(size=(400, 4)),
        random.normal(size=(50, 4)),
        random.random((400, 6)) < share,
    )
    scanned = np.column_stack([cdist(queries, points[flags]).min(axis=1) for flags in learned.T])
    assert_allclose(Neighbourhood(points, learned).distance_to_members(queries), scanned)


def test_meta_des_weights_and_what_it_learns_from():
    kind = with_bags(ensembles.MetaDesRegressor, [0, 2, 4], [1, 3, 5])
    ensemble = kind(DummyRegressor(), n_neighbors=2, meta_estimator=NearbyError())
    ensemble.fit([[0], [1], [3], [7], [12], [20]], [0.1, 0.3, 0.2, 0.6, 0.3, 0.9])
    # The members predict 0.2 and 0.6. Each loan is judged only by the member that did not see it.
    assert_allclose(NearbyError.shown["errors"], [0.5, 0.1, 0.4, 0.4, 0.3, 0.7])
    # Each loan's two nearest others, and that member's error on those that it did not see. The loan at 1 has only
    # seen ones (0 and 3), so it takes the member's mean error, 0.4; the loan at 7 likewise (3 and 12).
    assert_allclose(NearbyError.shown["features"][:, 5], [0.4, 0.4, 0.5, 0.4, 0.4, 0.4])
    # Nearest to 0.4 are the loans at 0 and 1: errors 0.1 and 0.5, so weights (100, 4) / 104.
    assert_allclose(ensemble.member_weights([[0.4]]), [[25 / 26, 1 / 26]])
    assert_allclose(ensemble.predict([[0.4]]), (25 * 0.2 + 0.6) / 26)


def test_meta_des_sees_through_members_that_memorise():
    random = np.random.default_rng(2)
    X, y = random.normal(size=(300, 2)), random.random(300)
    ensembles.MetaDesRegressor(DecisionTreeRegressor(), meta_estimator=NearbyError()).fit(X, y)
    # Two independent uniform draws differ by a third on average. In-bag errors would be zero.
    assert NearbyError.shown["errors"].mean() == pytest.approx(1 / 3, abs=0.03)
    assert abs(np.corrcoef(NearbyError.shown["features"][:, 5], NearbyError.shown["errors"])[0, 1]) < 0.15


def test_meta_des_classifier_weights_by_brier_score():
    kind = with_bags(ensembles.MetaDesClassifier, [0, 1, 2, 3], [4, 5])
    ensemble = kind(DummyClassifier(), n_neighbors=6, meta_estimator=NearbyError())
    ensemble.fit(np.arange(6)[:, None], [0, 0, 0, 1, 0, 1])
    # PDs of 1/4 and 1/2 score (1/16 + 9/16) / 2 = 5/16 and 4/16 on the loans that they did not see.
    assert_allclose(ensemble.member_weights([[2.5]]), [[4 / 9, 5 / 9]])


def test_feature_range_weights():
    training = pl.DataFrame({"a": [0.0, 1, 2, 3], "b": [10.0, 20, None, 40], "c": ["x", "y", "x", "y"]})
    ensemble = ensembles.FeatureRangeRegressor(LinearRegression(), n_estimators=3, feature_share=2 / 3)
    ensemble.fit(training, [0.1, 0.2, 0.3, 0.5])
    order = np.argsort([3 - sum(columns) for columns in ensemble.columns_])  # without a, without b, without c
    cases = [
        ((3, 10, "x"), [1 / 3, 1 / 3, 1 / 3]),  # the ends are in range
        ((3.1, 10, "x"), [1, 0, 0]),
        ((1, 9, "x"), [0, 1, 0]),
        ((1, 20, "new"), [0, 0, 1]),
        ((1, None, "x"), [1 / 3, 1 / 3, 1 / 3]),  # b had gaps in training
        ((None, 20, "x"), [1, 0, 0]),  # a had none
        ((9, 99, "x"), [0.5, 0.5, 0]),  # no member is clean; two have one fault
        ((9, 99, "new"), [1 / 3, 1 / 3, 1 / 3]),
    ]
    loans = pl.DataFrame([loan for loan, _ in cases], {"a": pl.Float64, "b": pl.Float64, "c": pl.String}, orient="row")
    assert_allclose(ensemble.member_weights(loans)[:, order], [weights for _, weights in cases])


def test_a_code_that_lost_its_leading_zeros_is_in_range():
    training = pl.DataFrame({"a": [0.0, 1, 2, 3], "branch": pl.Series(["007", "120"] * 2, dtype=pl.Categorical)})
    ensemble = ensembles.FeatureRangeRegressor(LinearRegression(), n_estimators=2, feature_share=0.5)
    ensemble.fit(training, [0.1, 0.2, 0.3, 0.5])
    assert_allclose(ensemble.member_weights(pl.DataFrame({"a": [1.0], "branch": [7]})), [[0.5, 0.5]])


def test_a_loan_with_a_word_gets_the_same_figure_alone_as_in_a_batch():
    loans = pl.DataFrame({"bureau": ["NO HIT", None, *map(str, range(600, 700))], "ltv": np.arange(102.0) % 7})
    ensemble = ensembles.FeatureRangeRegressor(LinearRegression(), feature_share=0.5).fit(loans, np.linspace(0, 1, 102))
    assert_allclose([ensemble.predict(loans[row])[0] for row in range(3)], ensemble.predict(loans)[:3])
    with pytest.raises(ValueError, match="'ltv' is numeric"):
        ensemble.predict(loans[:1].with_columns(ltv=pl.lit("NO HIT")))
