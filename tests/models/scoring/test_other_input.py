"""Loans that are not written as training's were get the same points, or a warning that names the feature."""

import json

import numpy as np
import polars as pl
import pytest

import engine


def loans(size, seed):
    random = np.random.default_rng(seed)
    features = pl.DataFrame(
        {
            "income": random.lognormal(10.5, 0.7, size).round(),
            "rate": random.integers(1, 20, size) / 20,
            "owner": random.choice(["Y", "N"], size),
            "arrears": random.integers(0, 2, size),
            "zip": random.choice(["00501", "02134", "94103"], size),
        }
    )
    risk = pl.col("rate") * 3 - pl.col("income").log() + pl.col("arrears") + (pl.col("owner") == "N") + 7
    bad = features.select(risk + (pl.col("zip") == "00501")).to_series() > random.logistic(size=size)
    day = np.datetime64("2014-01-01") + random.integers(0, 700, size)
    outcomes = {"originated": day, "defaulted": np.where(bad, day + 90, np.datetime64("NaT")), "loan_id": range(size)}
    return features.hstack(pl.DataFrame(outcomes)), bad


NEW = loans(300, 1)[0][:, :5]


@pytest.fixture(scope="module", params=["estimator", "hybrid", "lightgbm"])
def path(request, tmp_path_factory):
    (training, bad), path = loans(5_000, 0), tmp_path_factory.mktemp("input") / "model"
    if request.param == "estimator":
        engine.Scorecard().fit(training[:, :5], bad).save(path)
    else:
        own = {"policy": "hybrid" if request.param == "hybrid" else "static"}
        if request.param == "lightgbm":
            own |= {"learner": "lightgbm", "params": {"n_estimators": 20}}
        engine.run(training, horizon=6, out=path, report=False, detectors="none", **own)
    return path


def one_by_one(model, frame):
    return [model.score_one(loan)["pd"] for loan in frame.to_dicts()]


def test_the_same_value_gets_the_same_points(path, cli, tmp_path, caplog):
    expected = engine.load_model(path).score(NEW)["pd"]
    for spelt in (
        [pl.col("owner").replace({"Y": "T", "N": "F"}), pl.col("arrears").cast(pl.Boolean), pl.col("zip").cast(int)],
        [
            (pl.col("owner") == "Y").cast(int),
            pl.col("arrears").replace_strict({1: "Y", 0: "N"}),
            pl.col("zip").cast(float),
        ],
        [pl.col("owner") == "Y", pl.col("rate").cast(pl.Float32), pl.col("income").cast(pl.String)],
        [(pl.col("owner") == "Y").cast(float), pl.col("rate").cast(pl.Float32).cast(pl.Float64)],
    ):
        other, model = NEW.with_columns(spelt), engine.load_model(path, reasons=0)
        assert model.score(other)["pd"].equals(expected)
        assert one_by_one(model, other[:8]) == pytest.approx(expected[:8].to_list(), rel=1e-12)
        other.write_csv(tmp_path / "new.csv")
        cli("score", path, tmp_path / "new.csv", "--out", tmp_path / "scores.parquet", "--reasons", 0)
        assert pl.read_parquet(tmp_path / "scores.parquet")["pd"].equals(expected)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


SOME = pl.int_range(pl.len()) % 3 == 0
CHANGES = [
    (pl.when(pl.int_range(pl.len()) % 50 == 0).then("income"), "'income' is empty in"),
    (pl.when(SOME).then("owner"), "'owner' is empty in"),
    (pl.col("income") / 12, "'income' is typically"),
    (pl.col("rate") * 100, "'rate' is typically"),
    (pl.col("income") * ~SOME, "'income' is 0 in"),
    (pl.when(~SOME).then("rate").otherwise(-1), "'rate' is negative in"),
    (pl.when(pl.int_range(pl.len()) % 3 < 2).then("rate").otherwise(9999), "'rate' is far outside"),
    (pl.col("owner").replace({"Y": "owns"}), "'owner' holds 'owns'"),
]


def test_any_other_change_is_warned_of_once(path, caplog):
    for change, warning in CHANGES:
        other = NEW.with_columns(change)
        for use in (
            lambda model, frame: [model.score(frame) for _ in "12"],
            lambda model, frame: one_by_one(model, frame[:62]),
        ):
            caplog.clear()
            use(model := engine.load_model(path, reasons=0), other)
            assert caplog.text.count(warning) == 1
            assert list(model.warnings) == [warning.split("'")[1]]


def test_one_loan_in_another_unit_is_enough_and_a_long_past_hides_nothing(path, caplog):
    model = engine.load_model(path, reasons=0)
    model.score_one(NEW.row(0, named=True) | {"rate": 45})
    assert "'rate' is typically 45" in caplog.text
    model.score(loans(20_000, 2)[0])
    assert list(model.warnings) == ["rate"]
    for first in range(0, 60, 10):
        model.score(NEW[first : first + 10].with_columns(income=None))
    assert "'income' is empty" in caplog.text


def test_the_command_warns_and_a_model_with_no_profile_still_scores(cli, tmp_path, caplog):
    training, bad = loans(5_000, 0)
    card = engine.Scorecard().fit(training[:, :5], bad)
    card.save(tmp_path / "card.json")
    other = NEW.with_columns(CHANGES[0][0], pl.col("rate") * 100)
    other.write_csv(tmp_path / "new.csv")
    command = "score", tmp_path / "card.json", tmp_path / "new.csv", "--out", tmp_path / "scores.csv", "--json"
    assert list(json.loads(cli(*command).stdout)["warnings"]) == ["rate", "income"]
    caplog.clear()
    card.predict_proba(other)
    assert "'rate' is typically" in caplog.text

    document = json.loads((tmp_path / "card.json").read_text())
    del document["card"]["profile"]
    (tmp_path / "card.json").write_text(json.dumps(document | {"version": 1}))
    assert list(json.loads(cli(*command).stdout)["warnings"]) == ["income"]
