"""What any released version stored opens whole in this one."""

import shutil
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import engine
from tests.books import FEATURES
from tests.stored.write import RUN, predictions

SETS = sorted(path.parents[1] for path in Path(__file__).parent.glob("*/finished/run.json"))


@pytest.fixture(params=SETS, ids=lambda path: path.name)
def stored(request, tmp_path, monkeypatch):
    folder = Path(shutil.copytree(request.param, tmp_path / "stored"))
    monkeypatch.chdir(folder)
    return folder


def test_there_is_a_set():
    assert SETS


def test_every_kind_of_model_says_what_it_said(stored):
    assert_frame_equal(predictions(stored), pl.read_parquet("predictions.parquet"), rel_tol=1e-4)


def test_a_finished_run_opens_and_explains_its_scores(stored, cli):
    run, loans = engine.open_run("finished"), pl.read_parquet("loans.parquet")
    assert run.loans.height == loans.height and run.vintages["loans"].sum() == run.scores.height > 0
    assert run.totals["rebuilds"] == run.decisions.filter(type="rebuild").height
    for (name,), own in run.scores.join(loans.select("loan_id", *FEATURES), on="loan_id").group_by("model"):
        assert engine.load_model("finished", name).score(own)["score"].to_list() == own["score"].to_list()
    for words in (["report"], ["export", "--format", "sql"], ["rollback"]):
        assert cli(*words, "finished").exit_code == 0
    assert cli("explain", "finished", run.scores["loan_id"][0]).exit_code == 0


def test_an_interrupted_run_resumes_and_keeps_its_scores(stored):
    before = engine.open_run("interrupted")
    given = before.scores
    assert before.totals["waiting"] > 0
    after = engine.run("loans.parquet", out="interrupted", **RUN)
    assert after.scores.head(given.height).equals(given)
    assert after.scores["loan_id"].equals(engine.open_run("finished").scores["loan_id"])
    assert (after.totals["duplicates"], after.totals["rejected"], after.totals["unscored"]) == (0, 0, 0)


def test_a_comparison_opens(stored, cli):
    assert engine.open_comparison("comparison") and cli("report", "comparison").exit_code == 0


@pytest.mark.parametrize(("store", "loans"), [("simulated-store", 1_000), ("freddie-store", 40)])
def test_a_store_replays(stored, store, loans):
    assert engine.run(store, policy="stm").totals["loans"] == loans
