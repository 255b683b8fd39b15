import numpy as np
import pytest
from sklearn.dummy import DummyClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from engine.models.learners.weighted_fit import fit_weighted


class Unweighted:
    def fit(self, X, y):
        self.rows, self.target = X[:, 0], y


def drawn(target, weight, seed=0):
    fit_weighted(estimator := Unweighted(), np.arange(len(target))[:, None], target, weight, seed)
    return estimator


def test_equal_weights_give_each_row_once():
    assert drawn(np.arange(50) % 2, np.full(50, 0.3)).rows.tolist() == list(range(50))


@pytest.mark.parametrize("seed", range(5))
def test_matched_pairs_are_drawn_by_weight(seed):
    bad = np.arange(2000) % 2
    assert drawn(bad, 1.0 + 8 * bad, seed).target.mean() == pytest.approx(0.9, abs=0.02)


def test_a_class_of_little_weight_is_not_lost():
    bad = (np.arange(100) == 7).astype(int)
    assert drawn(bad, np.where(bad, 1e-9, 1)).target.sum() == 1


def test_weights_reach_the_end_of_a_nested_pipeline():
    steps = make_pipeline(StandardScaler(), make_pipeline(StandardScaler(), DummyClassifier()))
    fit_weighted(steps, np.eye(2), np.array([0, 1]), np.array([1.0, 3.0]), 0)
    assert steps.predict_proba(np.eye(2))[0].tolist() == [0.25, 0.75]
