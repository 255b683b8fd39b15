import sys

import numpy as np
import orjson
import polars as pl
import pytest
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn import ensemble, linear_model, neighbors, neural_network, svm
from sklearn.calibration import CalibratedClassifierCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from connectors.errors import EngineError, InputError
from connectors.files import to_json
from engine.core.settings.learning import LearningSettings
from engine.models.learners.catalogue import make_learner
from engine.models.learners.storage import TRUST_VARIABLE, estimator_from_data, estimator_to_data, library
from engine.stats.encoding import Encoding

X = np.random.default_rng(0).normal(size=(200, 3))
Y = (X[:, 0] + np.random.default_rng(1).normal(size=200) > 0).astype(int)
QUIET = {"verbose": 0, "allow_writing_files": False, "thread_count": 1}

ESTIMATORS = {
    "forest": lambda: ensemble.RandomForestClassifier(3),
    "adaboost": lambda: ensemble.AdaBoostRegressor(n_estimators=3),
    "boosting": lambda: ensemble.GradientBoostingClassifier(n_estimators=3),
    "histogram": lambda: ensemble.HistGradientBoostingRegressor(max_iter=3),
    "neighbours": neighbors.KNeighborsRegressor,
    "network": lambda: neural_network.MLPRegressor(hidden_layer_sizes=(3,), tol=1),
    "calibrated": lambda: CalibratedClassifierCV(svm.SVC(), cv=2),
    "pipeline": lambda: make_pipeline(StandardScaler(), linear_model.LogisticRegression()),
    "lightgbm classifier": lambda: LGBMClassifier(n_estimators=3, verbose=-1),
    "lightgbm regressor": lambda: LGBMRegressor(n_estimators=3, verbose=-1),
    "xgboost classifier": lambda: pytest.importorskip("xgboost").XGBClassifier(n_estimators=3),
    "xgboost regressor": lambda: pytest.importorskip("xgboost").XGBRegressor(n_estimators=3),
    "catboost classifier": lambda: pytest.importorskip("catboost").CatBoostClassifier(3, **QUIET),
    "catboost regressor": lambda: pytest.importorskip("catboost").CatBoostRegressor(3, **QUIET),
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_predicts_the_same_after_json(name, caplog):
    estimator = ESTIMATORS[name]().fit(X, Y)
    stored = estimator_from_data(orjson.loads(to_json(estimator_to_data(estimator))))
    method = "predict_proba" if hasattr(estimator, "predict_proba") else "predict"
    np.testing.assert_allclose(getattr(stored, method)(X), getattr(estimator, method)(X), rtol=1e-12)
    assert not caplog.records


def test_a_type_off_the_list_opens_only_when_trusted(monkeypatch, caplog):
    data = estimator_to_data(FunctionTransformer(np.cumsum).fit(X))
    assert f"{TRUST_VARIABLE}=numpy.cumsum" in caplog.text
    with pytest.raises(InputError, match="not on the trusted list"):
        estimator_from_data(data)
    monkeypatch.setenv(TRUST_VARIABLE, "numpy.cumsum")
    assert estimator_from_data(data).transform(X)[-1] == pytest.approx(X.sum())


def test_a_truncated_model_is_refused():
    data = estimator_to_data(ESTIMATORS["lightgbm regressor"]().fit(X, Y))
    with pytest.raises(InputError, match="checksum"):
        estimator_from_data(data | {"text": data["text"][:500]})


def test_a_tree_with_a_broken_index_is_refused():
    forest = ESTIMATORS["forest"]().fit(X, Y)
    forest.estimators_[1].tree_.children_left[0] = 10**6
    histogram = ESTIMATORS["histogram"]().fit(X, Y)
    histogram._predictors[0][0].nodes["feature_idx"][0] = 3
    for broken in (forest, histogram):
        with pytest.raises(InputError, match="points outside"):
            estimator_from_data(estimator_to_data(broken))


def test_an_absent_library_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "xgboost", None)
    with pytest.raises(EngineError, match=r"pip install '.\[xgboost\]'"):
        library("xgboost")


def test_the_projects_own_parts_are_trusted():
    features = pl.DataFrame({"x": X[:, 0], "side": np.where(Y, "l", "r")})
    holder = linear_model.Ridge()
    holder.encoding_, matrix = Encoding.fit(features, Y, numbers="rank_gauss")
    holder.encoding_.matrix(features)
    np.testing.assert_array_equal(estimator_from_data(estimator_to_data(holder)).encoding_.matrix(features), matrix)


def test_an_own_learner_is_found_in_the_working_folder_to_fit_and_to_open(tmp_path, monkeypatch):
    def start_afresh():
        monkeypatch.setattr(sys, "path", [each for each in sys.path if each not in ("", str(tmp_path))])
        sys.modules.pop("house_learner", None)

    source = "from sklearn.naive_bayes import GaussianNB\nclass House(GaussianNB): pass\n"
    (tmp_path / "house_learner.py").write_text(source)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(TRUST_VARIABLE, "house_learner.House")
    start_afresh()
    estimator = make_learner(LearningSettings(learner="house_learner:House")).estimator.fit(X, Y)
    data = estimator_to_data(estimator)
    start_afresh()
    np.testing.assert_array_equal(estimator_from_data(data).predict_proba(X), estimator.predict_proba(X))
