"""`engine explain` and `engine score` on the rows of a tape."""

import json
import shlex
import shutil
from datetime import date

import polars as pl
import pytest

import engine
from tests.tapes import small_tape

ROWS, TAPE = small_tape()
# Dated in mid-month, with a feature that changes from row to row and a protected column.
ROWS = ROWS.filter(pl.col("period") < date(2000, 3, 1)).drop("lgd")
ROWS = ROWS.with_columns(
    pl.col("period").dt.replace(day=15),
    pl.col("originated").dt.month_start(),
    pl.col("credit_score") - pl.col("period").dt.month(),
    sex=(pl.col("loan_id").str.tail(1) < "5").cast(str),
)


@pytest.fixture(scope="module")
def tape(tmp_path_factory):
    ROWS.write_parquet(path := tmp_path_factory.mktemp("tape") / "tape.parquet")
    return path


@pytest.fixture(scope="module")
def run(tape):
    own = {"horizon": 4, "every": 4, "min_defaults": 10, "protected": "sex", "report": False}
    return engine.run(tape, **TAPE, **own, behavioural=True, policy="stm", out=tape.parent / "run")


def test_any_row_is_explained_by_the_command_that_the_refusal_gives(run, tape, cli):
    sampled = engine.open_run(run.folder / "behavioural-model").loans["loan_id"]
    rows = run.behaviour.with_columns(name=pl.format("{}@{}", "loan_id", pl.col("date").dt.strftime("%Y-%m")))
    earlier = rows.filter(pl.col("date") < pl.max("date"))
    kept, other = (earlier.filter(pl.col("name").is_in(sampled.implode()) == own) for own in (True, False))
    assert other["model"][0] != rows["model"][-1]

    def explained(name, *flags):
        return json.loads(cli("explain", run.folder, name, "--behavioural", "--json", *flags).stdout)

    for row in (other.row(0, named=True), other.row(-1, named=True)):
        refusal = cli("explain", run.folder, f"{row['loan_id']}@{row['date']}", "--behavioural").stderr
        told = json.loads(cli(*shlex.split(refusal.partition(": engine ")[2]), "--json").stdout)
        assert told["reproduced"]
        assert (told["model"]["name"], told["loan"]["pd"]) == (row["model"], row["pd"])
        assert told["base_points"] + sum(each["points"] for each in told["points"]) == pytest.approx(row["score"])
        given = ROWS.filter(loan_id=row["loan_id"], period=row["date"])
        assert told["features"]["credit_score"] == given["credit_score"].item()
        assert "sex" not in told["features"]
        assert all(round(value, 5) == value for value in told["features"].values() if isinstance(value, float))

    for row in (kept.row(-1, named=True), rows.row(-1, named=True)):
        stored, derived = explained(row["name"]), explained(row["name"], "--tape", tape)
        assert stored["loan"]["originated"] == derived["loan"]["originated"] == str(row["date"])
        assert stored["points"] == derived["points"]
        assert stored["decision"] == derived["decision"]


def test_another_tape_or_a_row_that_was_not_scored_is_named(run, cli, tmp_path):
    loan, day = run.behaviour.row(0)[:2]
    ROWS.with_columns(pl.col("credit_score") - 200).write_parquet(changed := tmp_path / "changed.parquet")
    ROWS.filter(pl.col("loan_id") != loan).write_parquet(without := tmp_path / "without.parquet")
    for arguments, message in (
        ([f"{loan}@{day}", "--tape", changed], "the tape has changed since"),
        ([f"{loan}@{day}", "--tape", without], "Give the tape that the run read"),
        ([f"{loan}@2005-01"], f"no behavioural score in 2005-01. Its scores run from {day}"),
        (["nobody"], "no behavioural score for a loan 'nobody'"),
    ):
        assert message in cli("explain", run.folder, *arguments, "--behavioural").stderr


def test_a_models_folder_alone_explains_its_sampled_rows(run, cli, tmp_path):
    alone = shutil.copytree(run.folder / "behavioural-model", tmp_path / "model")
    row = engine.open_run(alone).scores.row(-1, named=True)
    told = json.loads(cli("explain", alone, row["loan_id"].partition("@")[0], "--json").stdout)
    assert told["loan"]["score"] == row["score"]


def test_the_sampled_rows_are_never_provided_for_as_loans(run):
    with pytest.raises(ValueError, match="Give the run itself"):
        engine.ecl(run.folder / "behavioural-model", exposure="balance_now", term=360, rate="5%", lgd=0.4)


def test_a_tape_that_a_run_would_take_is_scored(run, cli, tmp_path):
    """Its first file lacks a feature, and undated rows are rejected with its first, small period."""
    (folder := tmp_path / "tape").mkdir()
    rows, first = ROWS.filter(pl.col("period") < date(1999, 8, 1)), pl.col("period") == pl.min("period")
    undated = rows.tail(20).with_columns(period=pl.lit("junk"))
    pl.concat([rows.filter(first).cast({"period": str}), undated]).drop("credit_score").write_csv(folder / "a.csv")
    rows.filter(~first).write_csv(folder / "b.csv")
    result = cli("score", run.folder, folder, "--behavioural", "--keep", "LTV", "--out", tmp_path / "out.parquet")
    assert result.exit_code == 0, result.stderr
    assert "arrears" not in result.stderr
    scores = pl.read_parquet(tmp_path / "out.parquet")
    assert scores["rejected"].count() == 20
    assert scores["pd"].count() == rows["status"].is_in(["current", "late"]).sum()
    assert scores["ltv"][-1] == rows.filter(loan_id=scores["loan_id"][-1])["ltv"][-1]
    assert "has no column 'status'" in cli("score", run.folder, folder, "--behavioural", "--keep", "status").stderr
