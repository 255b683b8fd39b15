from functools import cache

import numpy as np
import polars as pl
import pytest

import engine
import replay
from engine.core.protocols import Sample
from engine.models.learners.linear import Logistic
from engine.models.scorecard.fitting import ScorecardLearner

KEYS = ["loan_id", "date"]
SETTINGS = {"behavioural": True, "horizon": 6, "report": False, "detectors": []}


@cache
def simulated():
    tape = replay.simulate_tape(5_000, drift="stable", years=2, default_rate=0.12, horizon=6)
    rows = tape.rows.select(*tape.rows.columns[:6], "credit_score", "ltv", "postal_code")
    return rows, tape.truth.rename({"period": "date"}).with_columns(rows["days_past_due"]), tape.settings


@pytest.mark.parametrize(("policy", "learner"), [("static", "scorecard"), ("ltm", "lightgbm"), ("hybrid", "logistic")])
def test_pds_match_the_true_ones_in_each_arrears_state(policy, learner, caplog):
    rows, truth, tape = simulated()
    run = engine.run(rows, **tape, **SETTINGS, policy=policy, learner=learner, start="2000-10")
    means = run.behaviour.join(truth, KEYS).drop_nulls().group_by("days_past_due").agg(pl.mean("pd", "true_pd"))
    assert means.height == 3
    for days, pd, true in means.rows():
        assert pd == pytest.approx(true, rel=0.1 if days else 0.2)

    # The stored model keeps its points for arrears, and does not take a real book for a shifted one.
    last = run.behaviour.filter(pl.col("date") == pl.max("date"))
    features = engine.behavioural_features(rows, **tape).filter(date=last["date"][0])
    scored = engine.load_model(run.folder / "behavioural-model", last["model"][0]).score(features)
    assert scored["pd"].to_list() == pytest.approx(last["pd"].to_list())
    assert scored["reason_1"].str.contains("arrears_now").any()
    assert "arrears" not in caplog.text


def test_a_book_in_which_every_loan_is_behind_gets_pds():
    rows, _, tape = simulated()
    rows = rows.with_columns(pl.col("days_past_due").clip(30))
    run = engine.run(rows, **tape, **SETTINGS, policy="static", start="2000-10")
    assert run.behaviour["pd"].is_between(0, 1).sum() == run.behaviour.height > 0


def test_a_model_that_will_stay_waits_for_enough_defaulted_loans():
    rows, _, tape = simulated()
    rows = rows.filter(pl.col("period").dt.year() < 2001, pl.col("loan_id").str.contains("[0-2]$"))
    first = {
        name: engine.run(rows, **tape, **SETTINGS, policy=name).behaviour["date"].min() for name in ("stm", "hybrid")
    }
    assert first["stm"] > first["hybrid"]


@pytest.mark.parametrize("learner", [ScorecardLearner(), Logistic()])
def test_a_postcode_learns_nothing_from_a_loans_own_other_rows(learner):
    rng, loan = np.random.default_rng(0), np.repeat(np.arange(1_000), 6)
    features = pl.DataFrame({"postcode": (loan // 2).astype(str)}).cast(pl.Categorical)
    bad, ones = (rng.random(1_000) < 0.2)[loan], np.ones(len(loan))
    by_row, by_loan = (Sample(features, bad, ones, ones, ones, group=group) for group in (None, loan % 256))
    assert learner.fit(by_loan, 0).predict(features).std() < learner.fit(by_row, 0).predict(features).std() / 2


def test_a_price_index_is_no_leak_though_the_newest_vintage_shows_only_its_defaults():
    number = pl.int_range(6_000, eager=True)
    made = pl.select(pl.date(2000, 1, 15).dt.offset_by(pl.format("{}mo", number // 300))).to_series()
    loans = pl.DataFrame({"loan_id": number, "originated": made, "prices": 100.5 + number // 300})
    newest, day = pl.col("originated") == pl.date(2001, 7, 15), pl.col("originated")
    defaulted = pl.when(pl.col("loan_id") % 10 == 0).then(pl.when(newest).then(day).otherwise(day.dt.offset_by("3mo")))
    run = engine.run(loans.with_columns(defaulted=defaulted), horizon=3, start="2001-08", report=False)
    assert run.totals["scored"] == 300
