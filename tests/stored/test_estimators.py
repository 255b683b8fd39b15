"""Files that name the project's own classes open, wherever those classes now live."""

import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_series_equal

import engine
from tests.books import FEATURES
from tests.stored.write_estimators import HYBRID, estimators, with_an_ensemble

SETS = sorted(path.parent for path in Path(__file__).parent.glob("*-estimators/book.parquet"))
HYBRIDS = sorted(Path(__file__).parent.glob("*/hybrid*-scores.parquet"))


@pytest.fixture(params=SETS, ids=lambda path: path.name)
def stored(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "stored"))


def test_there_is_a_set():
    assert SETS and len(HYBRIDS) >= 3


@pytest.mark.parametrize("name", estimators())
def test_a_model_says_what_it_said(stored, name):
    loans = pl.read_parquet("book.parquet").select(FEATURES).head(50)
    said = pl.read_parquet("predictions.parquet")[name]
    assert_series_equal(engine.load_model(f"models/{name}.json").score(loans)["pd"], said, check_names=False)


@pytest.mark.parametrize("scores", HYBRIDS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_hybrid_run_goes_on_from_its_checkpoint(scores, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(scores.parent, tmp_path / "stored"))
    name = scores.stem.removesuffix("-scores")
    given, unbroken = engine.open_run(name).scores, pl.read_parquet(f"{name}-scores.parquet")
    assert 0 < given.height < unbroken.height
    resumed = engine.run("book.parquet", out=name, **(HYBRID if name == "hybrid" else with_an_ensemble())).scores
    assert resumed.head(given.height).equals(given)
    # Later models are fitted by today's code, so their scores are alike and no more.
    assert resumed["loan_id"].equals(unbroken["loan_id"]) and resumed["pd"].count() == unbroken["pd"].count()
    later, then = (each["pd"][given.height :] for each in (resumed, unbroken))
    assert later.mean() == pytest.approx(then.mean(), rel=0.25)
    assert np.corrcoef(later.log(), then.log())[0, 1] > 0.6


def test_a_released_hybrid_run_keeps_testing_its_challengers(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "0.1-estimators", tmp_path / "stored"))
    for _ in range(2):
        assert engine.run("book.parquet", out="hybrid", **HYBRID).settings["approve"] == "auto"
