import sys

import polars as pl
import pytest

import engine
from tests.books import small_book


@pytest.fixture
def pyfunc(monkeypatch, tmp_path):
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    from mlflow import pyfunc

    return pyfunc


@pytest.mark.parametrize(
    "settings",
    [
        {"policy": "static", "lgd_learner": "lightgbm", "exposure": "dti", "rules": {"secured": "ltv <= 100"}},
        {"policy": "hybrid", "learner": "logistic", "as_of": "2002-06", "ratios": {"strain": "ltv * dti"}},
    ],
    ids=["scorecard", "blend"],
)
def test_mlflow_gives_the_same_scores_from_files_that_are_all_text(settings, pyfunc, cli, tmp_path):
    run = engine.run(small_book(), out=tmp_path / "run", report=False, **settings)
    model = engine.load_model(run.folder, reasons=2)
    assert cli("export", run.folder, "--format", "mlflow", "--reasons", 2, "--out", "model").exit_code == 0
    assert "already holds other files" in cli("export", run.folder, "--format", "mlflow", "--out", "model").stderr
    assert sorted(each.name for each in tmp_path.iterdir()) == ["model", "run"]
    files = [file for file in (tmp_path / "model").rglob("*") if file.is_file()]
    assert not [file for file in files if "pickle" in file.read_text(encoding="utf-8")]
    assert (len(list((tmp_path / "model/data/model").glob("m*.json"))) > 1) == ("learner" in settings)

    run.folder.rename("gone")
    loans = small_book().head(300).with_columns(pl.col("ltv").replace({80: None, 90: 120}), pl.col("state").cast(str))
    given = loans.to_pandas().set_index("loan_id")
    loaded = pyfunc.load_model("model")
    scores = loaded.predict(given)
    assert scores.index.equals(given.index) and pl.from_pandas(scores).rows() == model.score(loans).rows()
    one = loans.select(list(model.inputs)).row(0, named=True) | {"credit_score": None}
    assert pl.from_pandas(loaded.predict([one])).drop("rejected").to_dicts() == [model.score_one(one)]


def test_a_missing_extra_or_folder_is_named(cli, monkeypatch, tmp_path):
    assert "with --out" in cli("export", "run", "--format", "mlflow").stderr
    monkeypatch.setitem(sys.modules, "mlflow", None)
    assert "pip install '.[mlflow]'" in cli("export", "run", "--format", "mlflow", "--out", tmp_path).stderr
