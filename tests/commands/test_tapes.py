import json
from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import engine
from connectors.errors import InputError
from engine.commands.run import tape_replay
from engine.store.tapes import TapeHistory
from replay.tapes import periods, waiting
from tests.tapes import QUICK, by_hand, flags, scores, small_tape

ROWS, SETTINGS = small_tape()
END = ROWS["period"].max()


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return engine.run(ROWS, **SETTINGS | QUICK | {"report": True}, out=tmp_path_factory.mktemp("tape") / "run")


def assert_same(run, other):
    assert run.scores.height > 500
    assert_frame_equal(scores(run), scores(other), rel_tol=1e-9)


def history(run):
    return TapeHistory.of(run.folder).scan().collect().sort("date", "loan")


@pytest.mark.parametrize(
    ("kept", "policy"),
    [
        (pl.lit(True), {"policy": "hybrid", "horizon": 6}),
        (pl.col("period").dt.month() % 3 == 0, QUICK),
        (pl.col("period") > pl.col("originated").dt.month_end(), QUICK),
    ],
    ids=["monthly", "quarterly", "from the month after origination"],
)
def test_a_tape_gives_the_scores_of_the_table_made_from_it_by_hand(kept, policy):
    rows = ROWS.filter(kept).with_columns(last=pl.col("period").max().over("loan_id"))
    # A quarterly tape shows an exit at the quarter's end.
    exits = ROWS.filter(
        pl.col("status").is_in(["repaid", "written_off"]), ~kept, pl.col("loan_id").is_in(rows["loan_id"].implode())
    )
    exits = exits.with_columns(pl.col("period").dt.truncate("1q").dt.offset_by("2mo").dt.month_end())
    rows = pl.concat([rows.drop("last"), exits])
    assert_same(engine.run(rows, **SETTINGS | policy), engine.run(by_hand(rows), as_of=END, **policy))


def test_a_folder_of_text_files_in_any_order(whole, tmp_path):
    shuffled = ROWS.sample(fraction=1, shuffle=True, seed=0).with_columns(pl.col("period").dt.to_string("%b-%Y"))
    for (month,), rows in shuffled.group_by("period"):
        rows.write_csv(tmp_path / f"{month}.csv", separator=";")
    assert_same(engine.run(tmp_path, **SETTINGS | QUICK), whole)


def test_a_large_file_in_the_order_of_loans_is_read_in_pieces(whole, tmp_path, monkeypatch):
    monkeypatch.setattr(periods, "_PIECE_ROWS", 15_000)
    monkeypatch.setattr(waiting, "_MOST_IN_MEMORY", 5_000)
    ROWS.sort("credit_score", "loan_id").write_parquet(tmp_path / "tape.parquet")
    run = engine.run(tmp_path / "tape.parquet", **SETTINGS | QUICK)
    assert_same(run, whole)
    assert history(run).equals(history(whole))


def test_the_run_keeps_the_cleaned_rows_and_reports_the_counts(whole):
    kept = history(whole).select("loan_id", "date", "arrears", "balance")
    given = ROWS.select("loan_id", date="period", arrears=pl.col("days_past_due").cast(pl.Float32), balance="balance")
    assert_frame_equal(kept, given, check_row_order=False)
    assert TapeHistory.of(whole.folder).scan(date(1999, 3, 30)).collect()["date"].max() == date(1999, 2, 28)
    assert f"{ROWS.height:,} rows read = {ROWS.height:,} used" in (whole.folder / "report.html").read_text()


def test_a_stopped_run_resumes_and_a_finished_one_is_continued(whole, tmp_path, monkeypatch):
    def stop(label, done):
        if label == "2000-05":
            raise KeyboardInterrupt
        monkeypatch.setattr(tape_replay, "_CHECKPOINT_SECONDS", 0 if label in ("1999-08", "2000-03") else 1e9)

    with pytest.raises(KeyboardInterrupt):
        engine.run(ROWS, **SETTINGS | QUICK, out=tmp_path / "a", progress=stop)
    monkeypatch.undo()
    resumed = engine.run(ROWS, **SETTINGS | QUICK, out=tmp_path / "a")
    engine.run(ROWS, **SETTINGS | QUICK, as_of="2000-04", out=tmp_path / "b")
    later = ROWS.filter(pl.col("period") > date(2000, 3, 1))
    continued = engine.run(later, **SETTINGS, warm_start=tmp_path / "b", report=False)
    for run in (resumed, continued):
        assert_same(run, whole)
        assert history(run).equals(history(whole))
        assert TapeHistory.of(run.folder).counts == TapeHistory.of(whole.folder).counts


@pytest.mark.parametrize("most", [10**6, 20_000])
def test_a_column_filled_in_from_the_future_stops_the_run(most, monkeypatch):
    monkeypatch.setattr("engine.commands.tapes._SAMPLE_ROWS", most)
    rows = ROWS.with_columns(worst=pl.col("days_past_due").max().over("loan_id"))
    with pytest.raises(InputError, match="--ignore worst"):
        engine.run(rows, **SETTINGS | QUICK)


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        (ROWS, {"arrears": "days_past_due"}, "--arrears is for a tape"),
        (ROWS, {}, "--period"),
        (ROWS, {"period": "period"}, "Nothing in the tape says that a loan defaulted"),
        (ROWS, {"period": "period", "status": "status"}, "Say what --status means"),
        (ROWS.drop("loan_id"), SETTINGS, "--id"),
        (ROWS, SETTINGS | {"period": "purpose"}, "not a date"),
        (ROWS, SETTINGS | {"as_of": "2003"}, "earlier --as-of"),
        (ROWS, SETTINGS | {"as_of": "1998"}, "later --as-of"),
        (ROWS, SETTINGS | {"arrears_unit": "months"}, "so they are days"),
        (ROWS.with_columns(pl.col("days_past_due") // 30), SETTINGS | {"arrears_unit": None}, "--arrears-unit months"),
        (ROWS.with_columns(pl.col("period").dt.truncate("1y")), SETTINGS, "that differ in"),
    ],
)
def test_a_mistake_is_named(rows, settings, message):
    with pytest.raises(InputError, match=message):
        engine.run(rows.head(4_000).with_columns(**({} if settings else {"defaulted": None})), **settings)


def test_the_other_commands_take_a_tape_as_they_take_its_table(cli, tmp_path):
    ROWS.write_parquet(tape := tmp_path / "tape.parquet")
    by_hand(ROWS).write_parquet(table := tmp_path / "table.parquet")

    def both(command, *arguments):
        results = [cli(*command.split(), *own, *arguments, "--json") for own in ([tape, *flags(SETTINGS)], [table])]
        assert [each.exit_code for each in results] == [0, 0], results[0].stderr
        return [json.loads(each.stdout.replace("tape.parquet", "table.parquet")) for each in results]

    one, other = both("drift", "--horizon=6")
    assert one == other
    one, other = both("validate", "--horizon=6", "--learner=scorecard")
    assert one == other
    one, other = both("lgd compare", "--learners=linear", "--ensembles=average", "--folds=2")
    assert one | {"rows": 0} == other | {"rows": 0}
    quick = {"policies": "static,stm", "horizon": 6, "window": 6}
    one, other = engine.compare(ROWS, **SETTINGS | quick), engine.compare(by_hand(ROWS), **quick)
    assert_frame_equal(one.scores.sort("loan_id"), other.scores.sort("loan_id"))


def test_a_simulated_store_runs_as_a_tape_with_no_flags(cli, tmp_path):
    assert cli("simulate", "--tape", "--loans=300", "--years=1", "--out", tmp_path / "tape").exit_code == 0
    run = engine.run(tmp_path / "tape")
    assert (run.totals["loans"], run.settings["period"]) == (300, "period")


def test_a_file_a_month_is_not_taken_for_tables_of_loans(tmp_path):
    for (period,), rows in ROWS.head(3_000).with_columns(defaulted=None).group_by("period"):
        rows.write_parquet(tmp_path / f"{period}.parquet")
    with pytest.raises(InputError, match=r"seems to be a tape.*--period"):
        engine.run(tmp_path)
