import numpy as np
import polars as pl
import pytest

from engine import load_model
from engine.core.protocols import Sample
from engine.core.settings.learning import LearningSettings
from engine.models.files import write_model
from engine.models.learners.catalogue import make_learner
from engine.models.scorecard.scaling import Scaling
from engine.models.scoring.contributions import points_by_feature

ADDITIVE = ["logistic", "lightgbm", "forest", "adaboost", "xgboost", "catboost"]


@pytest.mark.parametrize("learner", [*ADDITIVE, "network"])
def test_any_learner_blames_the_feature_that_sets_the_risk(learner, tmp_path):
    if learner in ("xgboost", "catboost"):
        pytest.importorskip(learner)
    random = np.random.default_rng(0)
    loans = pl.DataFrame(
        {"debt": random.uniform(-2, 2, 1_500), "noise": random.random(1_500), "shop": random.choice(["a", "b"], 1_500)}
    ).cast({"shop": pl.Categorical})
    bad = random.random(1_500) < 1 / (1 + np.exp(1 - 1.5 * loans["debt"].to_numpy()))
    model = make_learner(LearningSettings(learner=learner)).fit(Sample.of(loans, bad), 0)
    write_model(tmp_path / "model.json", model)
    scorer, loans = load_model(tmp_path / "model.json"), loans.head(200)

    scores = scorer.score(loans)
    assert scores["pd"].to_list() == model.predict(loans).tolist()
    assert scores.filter(loans["debt"] > 1.5)["reason_1"].str.starts_with("debt is 1.").all()
    assert not scores.filter(loans["debt"] < -1)["reason_1"].str.starts_with("debt").any()
    assert scorer.score_one({"debt": None, "noise": 0.5, "shop": "c"})["unseen"] == "shop"
    if learner in ADDITIVE:
        rest = Scaling().score(model.predict(loans)) - sum(points_by_feature(model, loans).values())
        assert np.ptp(rest) < 0.05
