"""Each learner under each policy, and the corporate example from end to end."""

import json
import runpy
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.special import expit
from sklearn.naive_bayes import GaussianNB

import engine
from engine.core.settings.learning import LEARNERS
from engine.core.settings.run import POLICIES
from engine.models.files import read_model
from engine.stats.metrics import gini
from tests import discovery

EXAMPLES = Path(__file__).parents[3] / "examples"
QUICK = {"horizon": 3, "window": 6, "every": 6, "start": "2002-01", "trigger": "schedule", "detectors": "none"}


@pytest.fixture(scope="module")
def book():
    rng = np.random.default_rng(0)
    risk, originated = rng.normal(size=3000), np.datetime64("2001-01-01") + rng.integers(0, 640, 3000)
    bad = rng.random(3000) < expit(1.5 * risk - 2)
    return pl.DataFrame(
        {
            "loan_id": np.arange(3000).astype(str),
            "originated": originated,
            "defaulted": np.where(bad, originated + rng.integers(1, 88, 3000), np.datetime64("NaT", "D")),
            "risk": risk,
            "region": rng.choice(["north", "south"], 3000),
        }
    )


def ranks_and_is_calibrated(result, book):
    scored = result.scores.join(book, "loan_id")
    bad = scored["defaulted"].is_not_null()
    assert scored.height == (book["originated"].dt.year() == 2002).sum()
    assert gini(bad, scored["pd"]) > 0.5
    assert scored["pd"].mean() == pytest.approx(bad.mean(), rel=0.25)


@discovery.each_of("policy", discovery.policies())
@pytest.mark.parametrize("learner", [*LEARNERS[1:], GaussianNB()], ids=str)
def test_each_learner_runs_under_each_policy(book, learner, policy):
    if learner in ("xgboost", "catboost"):
        pytest.importorskip(learner)
    name = policy.__name__.lower()
    ranks_and_is_calibrated(
        engine.run(book, learner=learner, policy=name if name in POLICIES else policy(), **QUICK), book
    )


def test_learners_join_the_hybrids_pool(book):
    result = engine.run(book, pool_learners="logistic,lightgbm", params={"lightgbm": {"n_estimators": 20}}, **QUICK)
    ranks_and_is_calibrated(result, book)
    cards = [json.loads(path.read_text())["card"] for path in (result.folder / "models").glob("*.json")]
    assert {card.get("learner") for card in cards} >= {"scorecard", "logistic", "lightgbm"}


def test_the_corporate_example(cli, tmp_path):
    sheets = runpy.run_path(str(EXAMPLES / "corporate.py"))["balance_sheets"](firms=300)
    sheets.write_csv(tmp_path / "sheets.csv")
    config = ["--config", EXAMPLES / "corporate.toml"]
    ran = cli("run", tmp_path / "sheets.csv", *config, "--start", "2021-01", "--out", tmp_path / "run", "--no-report")
    assert ran.exit_code == 0, ran.stderr
    result = engine.open_run(tmp_path / "run")
    slips = sheets.filter(pl.col("fixed_assets") + pl.col("current_assets") > pl.col("total_assets") + 2000)
    assert result.rejected["reason"].str.contains("'assets_add_up'").sum() == slips.height > 0

    model, card = read_model(tmp_path / "run" / "models" / f"{result.champion}.json")
    assert "equity_share" in model.features and not {"equity", "firm"} & set(model.features)
    assert card["choice"]["validator"] == "grouped" and len(card["choice"]["candidates"]) == 4

    ranked = json.loads(
        cli("validate", tmp_path / "sheets.csv", *config, "--validator", "grouped", "--folds", 2, "--json").stdout
    )
    assert len(ranked["rejected"]) == slips.height
    assert ranked["learners"][0]["gini"]["low"] > 0.4
