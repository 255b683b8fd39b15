import json
import shutil
import sqlite3
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import engine
from connectors.errors import InputError
from engine import behavioural_features
from engine.commands.run import tape_replay
from engine.store import transaction
from engine.store.session import Session
from tests.tapes import small_tape

ROWS, TAPE = small_tape()
ROWS = ROWS.filter(pl.col("period") < date(2000, 7, 1)).drop("lgd")
SETTINGS = TAPE | {"behavioural": True, "horizon": 4, "every": 4, "min_defaults": 10, "report": False}
KEYS = ["loan_id", "date"]


def model_of(run):
    return engine.open_run(run.folder / "behavioural-model")


@pytest.fixture(scope="module")
def tape(tmp_path_factory):
    ROWS.write_parquet(path := tmp_path_factory.mktemp("tape") / "tape.parquet")
    return path


@pytest.fixture(scope="module")
def run(tape):
    return engine.run(tape, **SETTINGS | {"report": True}, out=tape.parent / "run")


def test_every_open_loan_is_scored_at_each_row_from_the_first_model_on(run):
    scores = run.behaviour
    assert scores.columns == ["loan_id", "date", "pd", "score", "model"]
    assert_frame_equal(pl.read_parquet(run.folder / "behaviour/*.parquet").sort("date", "loan_id"), scores)
    expected = ROWS.filter(pl.col("status").is_in(["current", "late"]), pl.col("period") >= scores["date"].min())
    assert_frame_equal(scores[KEYS], expected.select("loan_id", date="period").sort("date", "loan_id"))
    assert scores["date"].min() < date(2000, 1, 1)
    assert scores["pd"].is_between(0, 1).sum() == scores.height


def test_application_scores_are_those_of_a_run_without_it(run, tape):
    plain = engine.run(tape, **SETTINGS | {"behavioural": False}, out=tape.parent / "plain")
    assert_frame_equal(plain.scores, run.scores)
    with pytest.raises(InputError, match="--behavioural"):
        _ = plain.behaviour


@pytest.mark.parametrize("seed", range(3))
def test_cutting_off_or_changing_the_future_moves_no_earlier_score(run, seed):
    rng = np.random.default_rng(seed)
    last = run.behaviour["date"].unique().sort()[int(rng.integers(1, 6))]
    past, future = ROWS.filter(pl.col("period") <= last), ROWS.filter(pl.col("period") > last)
    future = future.filter(pl.col("period") <= pl.lit(last).dt.offset_by("70d")).sample(fraction=0.4 * seed, seed=seed)
    future = future.with_columns(pl.col("days_past_due", "balance", "credit_score").shuffle(seed))
    changed = pl.concat([past, future]).sample(fraction=1, shuffle=True, seed=seed)
    earlier = pl.col("date") <= last
    assert_frame_equal(engine.run(changed, **SETTINGS).behaviour.filter(earlier), run.behaviour.filter(earlier))


def test_a_run_that_is_stopped_anywhere_resumes_to_the_same_scores(run, tape, tmp_path, monkeypatch):
    monkeypatch.setattr(tape_replay, "_CHECKPOINT_SECONDS", 0)
    take, publish = Session.take_step, transaction._publish
    stops = {date(1999, 11, 1), "run", "behavioural-model"}

    def stopping(self, step):
        if step.period.month in stops:
            stops.remove(step.period.month)
            raise KeyboardInterrupt
        return take(self, step)

    def failing(folder, state):
        # After the moment of commitment, and before the files of one folder or the other are in place.
        if folder.name in stops and state["number"] == (13 if folder.name == "run" else 15):
            stops.remove(folder.name)
            raise KeyboardInterrupt
        publish(folder, state)

    monkeypatch.setattr(Session, "take_step", stopping)
    monkeypatch.setattr(transaction, "_publish", failing)
    while stops:
        with pytest.raises(KeyboardInterrupt):
            engine.run(tape, **SETTINGS, out=tmp_path / "run")
    resumed = engine.run(tape, **SETTINGS, out=tmp_path / "run")
    assert_frame_equal(resumed.behaviour, run.behaviour)
    assert_frame_equal(model_of(resumed).decisions, model_of(run).decisions)
    assert resumed._reader.manifest["rolls"] == run._reader.manifest["rolls"]


def test_a_warm_start_goes_on_as_one_run_would(run, tape, tmp_path):
    engine.run(tape, **SETTINGS, as_of="2000-02-29", out=tmp_path / "history")
    later = engine.run(tape, **TAPE, warm_start=tmp_path / "history", out=tmp_path / "later", report=False)
    assert_frame_equal(later.behaviour, run.behaviour)


def test_the_rows_of_a_loan_fall_in_one_half_and_clean_ones_never_overlap(run, tmp_path):
    shutil.copytree(run.folder, tmp_path / "run")
    settings = engine.core.settings.run.RunSettings.load(**run.settings | {"out": tmp_path / "run"})
    with Session(settings, run._reader.manifest["source"]) as session:
        half = session.behaviour.behaviour.loop.ledger["sampling_hash"] & 1
    drawn = model_of(run)._reader.loans().with_columns(half=half, loan=pl.col("loan_id").str.split("@").list.first())
    assert drawn.select(pl.col("half").n_unique().over("loan").max()).item() == 1
    gaps = drawn.filter(weight=4).select(pl.col("originated").diff().over("loan").dt.total_days()).to_series()
    assert gaps.min() >= 4 * 30 - 1
    assert drawn["weight"].sum() == pytest.approx(ROWS["status"].is_in(["current", "late"]).sum(), rel=0.02)


def test_score_explain_export_and_load_model_give_the_runs_own_scores(run, tape, cli, tmp_path):
    last = run.behaviour.filter(pl.col("date") == pl.max("date"))
    name, features = last["model"][0], behavioural_features(tape, **TAPE).filter(date=last["date"][0])
    scorer = engine.load_model(run.folder / "behavioural-model", name)
    assert scorer.score(features)["pd"].to_list() == pytest.approx(last["pd"].to_list())

    result = cli("score", run.folder, tape, "--behavioural", "--name", name, "--out", tmp_path / "scores.parquet")
    assert result.exit_code == 0, result.stderr
    again = last.join(pl.read_parquet(tmp_path / "scores.parquet"), KEYS, "left")
    assert again["score"].equals(again["score_right"])
    assert "arrears" in again.sort("pd")["reason_1"][-1].lower()

    for loan in (last["loan_id"][0], ROWS.filter(status="written_off")["loan_id"][-1]):
        told = json.loads(cli("explain", run.folder / "behavioural-model", loan, "--json").stdout)
        stored = run.behaviour.filter(loan_id=loan, date=date.fromisoformat(told["loan"]["originated"]))
        assert told["reproduced"]
        assert told["loan"]["score"] == stored["score"].item()
    assert "had a row on" in cli("explain", run.folder / "behavioural-model", loan).stdout

    sql = cli("export", run.folder, "--behavioural", "--name", name, "--format", "sql").stdout
    database = sqlite3.connect(":memory:")
    features.drop("date").write_csv(tmp_path / "rows.csv")
    written = pl.read_csv(tmp_path / "rows.csv", schema_overrides={"borrowers": pl.String}, infer_schema_length=None)
    written.to_pandas().to_sql("loans", database)
    assert pl.read_database(sql, database)["score"].to_list() == pytest.approx(last["score"].to_list())
    database.close()


def test_a_person_approves_and_rolls_back_the_behavioural_model_alone(tape, cli, tmp_path):
    run = engine.run(tape, **SETTINGS, policy="stm", approve="manual", out=tmp_path / "run")
    first, waiting = model_of(run).champion, model_of(run).challengers[-1]
    for command, champion in (("approve", waiting), ("rollback", first)):
        assert cli(command, run.folder, "--behavioural", "--by", "a validator").exit_code == 0
        assert model_of(run).champion == champion
        assert engine.open_run(run.folder).challengers == run.challengers


@pytest.mark.parametrize(
    "leak",
    [
        pl.col("days_past_due").shift(-1).over("loan_id"),
        pl.col("status").shift(-1).over("loan_id"),
        pl.max_horizontal(pl.col("days_past_due").shift(-months).over("loan_id") >= 90 for months in range(1, 5)),
    ],
)
def test_a_column_filled_in_from_later_rows_is_refused(leak):
    # Empty on a loan's first row, so that the guard on applications cannot see it.
    column = pl.when(pl.col("loan_id").is_first_distinct().not_()).then(leak)
    with pytest.raises(InputError, match=r"after the date of its row \('extra'.*--ignore extra"):
        engine.run(ROWS.with_columns(extra=column), **SETTINGS)


def test_a_column_that_repeats_todays_arrears_is_no_leak():
    from engine.commands.behaviour import refuse_row_leaks
    from engine.commands.sources import open_source
    from engine.core.settings.source import SourceSettings

    sample = open_source(ROWS.with_columns(bucket=pl.col("days_past_due") // 30), SourceSettings.load(**TAPE)).sample
    assert "bucket" in sample[0].features
    refuse_row_leaks(sample, 4, ())


def test_a_table_of_loans_is_refused():
    with pytest.raises(InputError, match="need a tape"):
        engine.run(ROWS, behavioural=True)


def test_the_report_has_roll_rates_curves_and_the_models_performance(run):
    page = (run.folder / "report.html").read_text()
    for text in ("Roll rates over the last 12 periods", "Months since falling 30 days behind", "By arrears when"):
        assert text in page
    assert "weighted sample" in engine.write_report(model_of(run).folder).read_text()
