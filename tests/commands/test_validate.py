import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import confusion_matrix, roc_auc_score

from connectors.freddie.features import PAPER_FEATURES
from engine import Scorecard
from engine.commands.validate import diagnostics
from engine.core.protocols import Sample
from engine.core.settings.learning import VALIDATORS, LearningSettings
from engine.models.learners.assessment import assess
from engine.models.learners.catalogue import make_learner, named_learners
from engine.models.learners.choice import fit_with_evidence
from engine.stats.influence import Estimate
from engine.validation import backtest, validate
from replay import simulate


def loans(rows=600, seed=0):
    """Risk lies in the product of `a` and `b`, which no additive model can hold, and a little in `c`."""
    rng = np.random.default_rng(seed)
    a, b, c = rng.normal(size=(3, rows)).round(3)
    return pl.DataFrame({"a": a, "b": b, "c": c, "bad": (rng.random(rows) < expit(-1 + 3 * a * b + c)).astype(int)})


def dated(rows=900):
    rng = np.random.default_rng(1)
    originated = np.datetime64("2001-01-01") + rng.integers(0, 3650, rows)
    frame = loans(rows).with_columns(originated=originated, loan_id=np.arange(rows))
    return frame.with_columns(defaulted=pl.when(pl.col("bad") == 1).then(pl.col("originated").dt.offset_by("6mo")))


@pytest.fixture
def table(tmp_path):
    loans().write_csv(tmp_path / "loans.csv")
    return tmp_path / "loans.csv"


def test_boosting_clearly_wins_where_features_interact(cli, table):
    result = json.loads(cli("validate", table, "--bad", "bad", "--learner", "logistic,lightgbm", "--json").stdout)
    first, second = result["learners"]
    assert (first["name"], first["clearly_worse"], second["clearly_worse"]) == ("lightgbm", False, True)
    assert second["gap"]["estimate"] == pytest.approx(second["gini"]["estimate"] - first["gini"]["estimate"])
    assert [band["loans"] for band in result["calibration"]] == pytest.approx([60] * 10, abs=3)
    assert result["confusion"]["bad_passed"] + result["confusion"]["bad_flagged"] == loans()["bad"].sum()
    assert [point["loans"] for point in result["learning_curve"]] == pytest.approx([60, 120, 240, 480], abs=2)
    assert result["learning_curve"][-1]["test_gini"] == pytest.approx(first["gini"]["estimate"])
    assert result["importances"][-1]["feature"] == "c"


def test_balanced_folds_rank_but_are_not_reported_as_performance(cli, table):
    plain, balanced = (validate(table, bad="bad", learner="logistic", validator=v) for v in ("stratified", "dob-woe"))
    assert balanced["learners"][0]["gini"] == plain["learners"][0]["gini"]
    assert balanced["learners"][0]["ranking_figure"] != plain["learners"][0]["ranking_figure"]
    printed = cli("validate", table, "--bad", "bad", "--learner", "scorecard", "--validator", "DOB_WOE").stdout
    for words in ("on stratified splits", "Ranked by dob-woe", "by decile", "Confusion matrix", "Learning curve"):
        assert words in printed


@pytest.mark.parametrize("validator", VALIDATORS)
def test_a_rebuild_can_choose_by_any_validator(validator):
    rng = np.random.default_rng(0)
    rows = 30 if validator == "leave-one-out" else 200
    x = rng.normal(size=rows)
    features = pl.DataFrame({"x": x, "firm": np.arange(rows)})
    sample = replace(Sample.of(features, x + rng.normal(0, 0.5, rows) > 0), vintage=rng.integers(0, 3650, rows))
    candidates = [{"learner": "elastic-net", "alpha": 10}, {"l2": 1}]
    settings = LearningSettings.load(
        learner="logistic", candidates=candidates, validator=validator, folds=2, repeats=1, borrower="firm"
    )
    model, evidence = fit_with_evidence(make_learner(settings), sample, 0)
    assert (evidence["chosen"], evidence["validator"], model.learner) == ("logistic(l2=1)", validator, "logistic")
    assert model.features == ("x",)


def test_a_window_too_short_to_split_keeps_the_first_candidate_and_says_so():
    sample = replace(Sample.of(loans().drop("bad"), loans()["bad"]), vintage=np.arange(600) // 2)
    settings = LearningSettings.load(candidates="logistic,lightgbm", validator="forward")
    model, evidence = fit_with_evidence(make_learner(settings), sample, 0)
    assert model.learner == "logistic" and "gap of 12 months" in evidence["note"]


def test_the_estimate_is_the_mean_of_scikit_learns_figures_and_632_leans_to_training():
    sample = Sample.of(loans().drop("bad"), loans()["bad"], np.arange(600) % 3 + 1)
    found = {}
    for validator in ("bootstrap", "bootstrap-632", "bootstrap-632+"):
        settings = LearningSettings.load(validator=validator, repeats=1, folds=3)
        (found[validator],) = assess(named_learners(settings, ("lightgbm",)), sample, settings, 0)
    areas = [roc_auc_score(sample.bad[r], pd, sample_weight=sample.weight[r]) for r, pd in found["bootstrap"].tests]
    assert found["bootstrap"].estimate == pytest.approx(2 * np.mean(areas) - 1)
    assert found["bootstrap"].estimate < found["bootstrap-632+"].estimate < found["bootstrap-632"].estimate


def test_one_split_gives_delongs_interval():
    rng = np.random.default_rng(0)
    pd, weight = rng.random(2000).round(2), rng.integers(1, 5, 2000).astype(float)
    bad = rng.random(2000) < pd
    own, peer = Estimate.of("gini", [(np.arange(2000), pd)], bad, weight).interval(), backtest(bad, pd, weight)
    assert [own["low"], own["high"]] == pytest.approx([peer.gini_low, peer.gini_high], abs=1e-4)


def test_copies_of_one_borrower_do_not_narrow_the_interval():
    rng = np.random.default_rng(0)
    pd = rng.random(200)
    bad, rows = rng.random(200) < pd, np.repeat(np.arange(200), 4)
    once = Estimate.of("gini", [(np.arange(200), pd)], bad, np.ones(200))
    copied = Estimate.of("gini", [(np.arange(800), pd[rows])], bad[rows], np.ones(800), borrower=rows)
    assert copied.standard_error == pytest.approx(once.standard_error)


def test_the_confusion_matrix_agrees_with_scikit_learn():
    rng = np.random.default_rng(0)
    sample, pd = Sample.of(pl.DataFrame(), rng.random(50) < 0.3, rng.random(50)), rng.random(50)
    expected = confusion_matrix(sample.bad, pd >= 0.4, sample_weight=sample.weight).ravel()
    assert list(diagnostics.confusion_matrix(sample, pd, 0.4).values())[1:] == pytest.approx(expected)


def test_a_dated_table_is_split_forward_on_whole_horizons_in_any_row_order():
    frame = dated().drop("bad")
    result = validate(frame, learner=LogisticRegression(), as_of="2009-12", folds=2)
    mature = frame.filter(pl.col("originated").dt.year() <= 2008)
    assert (result["measured_by"], result["best"]) == ("forward", "LogisticRegression")
    assert (result["loans"], result["defaults"]) == (mature.height, mature["defaulted"].count())
    assert result["undecided"] == (frame["originated"].dt.year() == 2009).sum()
    assert validate(frame.reverse(), learner=LogisticRegression(), as_of="2009-12", folds=2) == result
    assert "later than those" in validate(frame, learner="logistic", validator="kfold", folds=2)["notes"][0]


def test_a_borrower_on_both_sides_flatters_and_is_warned_of(caplog):
    rng = np.random.default_rng(0)
    firms = pl.DataFrame({"firm": np.arange(100), "size": rng.random(100), "bad": rng.random(100) < 0.4})
    panel, settings = pl.concat([firms] * 8), {"bad": "bad", "borrower": "firm", "learner": "lightgbm", "folds": 3}
    honest = validate(panel, **settings)
    assert honest["measured_by"] == "grouped" and not caplog.records
    leaky = validate(panel, **settings, validator="stratified")
    assert honest["learners"][0]["gini"]["low"] < 0 < leaky["learners"][0]["gini"]["low"]
    assert caplog.text.count("both sides") == 1


def test_every_row_is_used_undecided_or_rejected():
    frame = loans().with_columns(pl.col("bad").cast(pl.String), weight=1.0)
    frame[0, "bad"], frame[1, "bad"], frame[2, "weight"], frame[3, "a"] = None, "maybe", -1.0, 99.0
    result = validate(frame, bad="bad", learner="logistic", rules={"sane": "a < 10"}, folds=2)
    assert (result["loans"], result["undecided"], len(result["rejected"])) == (596, 1, 3)
    assert "'sane'" in result["rejected"][-1]["reason"]


def test_a_cluster_gives_the_same_ranking(table):
    distributed = pytest.importorskip("distributed")
    settings = {"bad": "bad", "learner": "scorecard,logistic", "folds": 2}
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **options
    ) as local:
        assert validate(table, cluster=local.scheduler_address, **settings) == validate(table, **settings)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Name the outcome with --bad"),
        ("--bad bda", "has no column 'bda'"),
        ("--bad a", "cannot be used"),
        ("--bad bad --ignore a,b,c", "no features"),
        ("--bad bad --features d", "has no column 'd'"),
        ("--bad bad --validator forward", "needs dates"),
        ("--bad bad --validator grouped", "needs --borrower"),
        ("--bad bad --validator dobscv", "Did you mean 'dob-scv'"),
        ("--bad bad --validator aic --learner forest", "no count of parameters"),
        ("--bad bad --folds 601", "600 rows cannot fill 601 folds"),
        ("--bad bad --folds 600", "has both goods and bads to test on"),
        ("--bad bad --folds 100 --repeats 100", "limit of 5,000"),
    ],
)
def test_a_mistake_is_named(cli, table, flags, message):
    result = cli("validate", table, *flags.split())
    assert result.exit_code == 2 and message in result.stderr


def test_a_column_that_gives_the_outcome_away_stops_the_comparison(cli, tmp_path):
    loans().with_columns(recovered=pl.col("bad") * 100).write_csv(tmp_path / "leaky.csv")
    assert "--ignore recovered" in cli("validate", tmp_path / "leaky.csv", "--bad", "bad").stderr


def test_a_scorecard_keeps_the_categories_that_the_table_is_read_with():
    frame = loans().select("bad", zone=(pl.col("c") > 0).cast(int))
    result = validate(frame, bad="bad", learner=Scorecard(categorical=["zone"]), categorical="zone", folds=2)
    assert result["importances"][0]["feature"] == "zone"


def test_the_papers_features_can_be_named_for_an_undated_table():
    frame = simulate(1500, years=2, default_rate=0.2).loans
    frame = frame.select(*PAPER_FEATURES, other=1, bad=pl.col("defaulted").is_not_null())
    result = validate(frame, bad="bad", features="paper", learner="logistic", folds=2)
    assert {row["feature"] for row in result["importances"]} == set(PAPER_FEATURES)
