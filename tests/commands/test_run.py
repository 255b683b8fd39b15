import gzip
import json
import subprocess
import sys

import polars as pl
import pytest

import engine
from benchmarks.common import LENDING_CLUB, SBA, YEARLY
from benchmarks.sba import sba_test
from tests.books import decisions, small_book


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small_book(loans=4_000, years=3).write_csv("loans.csv")
    return tmp_path / "loans.csv"


def test_help_loads_no_numeric_library():
    code = (
        "import sys; from engine.cli import COMMANDS, main\n"
        "for words in ([], *([name] for name in COMMANDS)): main([*words, '--help'], standalone_mode=False)\n"
        "sys.exit(str({'numpy', 'polars', 'scipy', 'pandas', 'sklearn', 'river', 'pyarrow'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr == "set()\n"


def test_a_run_prints_its_table_and_fills_its_folder(cli, table):
    result = cli("run", table, "--policy", "stm")
    assert result.exit_code == 0 and "2001*" in result.stdout and "Not yet mature" in result.stdout
    (folder,) = (table.parent / "runs").iterdir()
    assert {"run.json", "scores", "models", "decisions.jsonl", "rejected.jsonl", "report.html"} <= {
        each.name for each in folder.iterdir()
    }
    assert pl.read_parquet(folder / "scores/*.parquet").columns[:5] == ["loan_id", "originated", "pd", "score", "model"]
    assert engine.Scorecard.load(folder / "models/m0001.json").table_.height > 5


def test_flags_win_over_the_file_and_json_is_for_programs(cli, table):
    (table.parent / "s.toml").write_text('policy = "ltm"\nhorizon = 6\nstart = 2001-03-01\n[params]\npdo = 40\n')
    (table.parent / "loans.csv.gz").write_bytes(gzip.compress(table.read_bytes()))
    printed = json.loads(
        cli("run", "*.gz", "--config", "s.toml", "--horizon", 9, "--out", "o", "--json", "--no-report").stdout
    )
    run = engine.open_run("o")
    assert (run.settings["policy"], run.settings["horizon"], run.settings["start"]) == ("ltm", 9, "2001-03-01")
    assert printed["vintages"] == run.vintages.to_dicts() and printed["totals"] == run.totals
    assert engine.Scorecard.load("o/models/m0001.json").pdo == 40


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["loans.csv", "--originated", "originatd"], "Did you mean 'originated'"),
        (["loans.csv", "--ignore", "defaulted"], "--defaulted, or a flag with --bad"),
        (["absent.csv"], "absent.csv"),
        (["empty.csv"], "empty"),
        (["broken.parquet"], "broken.parquet"),
        (["loans.csv", "--policy", "smt"], "--policy cannot be 'smt'"),
        (["loans.csv", "--policy", "no.such:Policy"], "Cannot load the policy"),
        (["loans.csv", "--start", "March"], "YYYY-MM"),
        (["loans.csv", "--start", "2030-01"], "after the last date"),
        (["loans.csv", "--horizon", "0"], "--horizon cannot be '0'"),
        (["loans.csv", "--features", "ltv,fico"], "no column 'fico'"),
        (["loans.csv", "--exposure", "amount"], "not a feature"),
        (["loans.csv", "--out", "."], "already holds other files"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(cli, table, arguments, message):
    (table.parent / "empty.csv").touch()
    (table.parent / "broken.parquet").write_bytes(b"PAR1 not really")
    result = cli("run", "--out", "o", *arguments)
    assert result.exit_code == 2 and message in result.stderr and len(result.stderr.splitlines()) == 1
    assert not (table.parent / "o").exists()


def spoil(table, rows):
    frame = pl.read_csv(table, infer_schema=False)
    frame.with_columns(frame["originated"].scatter(rows, "soon")).write_csv(table)


def test_a_bad_row_is_kept_and_counted(cli, table):
    spoil(table, [7])
    result = cli("run", table, "--policy", "stm", "--out", "o", "--no-report")
    (record,) = map(json.loads, (table.parent / "o/rejected.jsonl").read_text().splitlines())
    assert result.exit_code == 0 and "+ 1 rejected" in result.stdout and "rejected.jsonl" in result.stderr
    assert (record["position"], record["record"]["originated"]) == (9, "soon") and "credit_score" in record["record"]


def test_many_bad_rows_stop_the_run(cli, table):
    spoil(table, range(300))
    result = cli("run", table, "--policy", "stm")
    assert result.exit_code == 2 and "300 of 4,000 rows" in result.stderr and "'soon'" in result.stderr


@pytest.mark.parametrize(
    "leak",
    [
        pl.when(pl.col("defaulted").is_null()).then(pl.lit("paid")).otherwise(pl.lit("charged off")),
        pl.when(pl.col("defaulted").is_not_null() & (pl.col("ltv") % 3 == 0))
        .then(pl.col("credit_score") * 7.5)
        .otherwise(0.0),
        pl.when(pl.col("defaulted").is_not_null()).then(pl.col("ltv")),
    ],
    ids=["final status", "amount recovered", "filled only on default"],
)
def test_a_column_filled_in_later_stops_the_run(cli, table, leak):
    small_book(loans=4_000, years=3).with_columns(later=leak).write_csv(table)
    result = cli("run", table, "--policy", "stm")
    assert result.exit_code == 2 and "--ignore later" in result.stderr and "--accept later" in result.stderr
    assert [
        cli("run", table, "--policy", "stm", "--no-report", flag, "later").exit_code
        for flag in ("--ignore", "--accept")
    ] == [0, 0]


def test_a_users_own_policy(cli, table):
    (table.parent / "mine.py").write_text(
        "from policies import *\n"
        "class July(Policy):\n"
        "    def decide(self, view):\n"
        "        if view.last_rebuild is None or view.day.month == 7:\n"
        "            return Rebuild('July', [Window(view.vintages[0].month, view.day)])\n"
        "        return Recalibrate('monthly')\n"
    )
    assert cli("run", table, "--policy", "mine:July", "--out", "o", "--no-report").exit_code == 0
    run = engine.open_run("o")
    # It asked for immature vintages, and was not given them.
    assert [(each["date"], each["evidence"]["fitted"][0]["window"]["last"]) for each in decisions(run, "rebuild")] == [
        ("2001-01-01", "1999-12-31"),
        ("2001-07-01", "2000-06-30"),
    ]
    assert decisions(run, "recalibrate")


@pytest.mark.parametrize(("policy", "peer"), [("static", 0.165), ("stm", 0.252), ("ltm", 0.283)])
def test_sba_loans_score_about_as_well_as_with_optbinning(real_data, policy, peer):
    """The peer's figures are from `python -m benchmarks.sba`, on the same features and windows."""
    run = engine.run(real_data("sba_loans.csv.gz"), policy=policy, **SBA, **YEARLY)
    assert sba_test(run)["gini"] >= peer - 0.01 and run.totals["rejected"] == 0


def test_hybrid_wins_back_gini_on_sba_loans(real_data):
    figures = sba_test(engine.run(real_data("sba_loans.csv.gz"), policy="hybrid", **SBA))
    assert figures["gini"] >= 0.35 and figures["log_loss"] <= 0.335


def test_hybrid_is_as_good_as_the_better_memory_on_lending_club(real_data):
    source = real_data("lending_club.csv.gz")
    loss = {
        each: engine.run(source, policy=each, **LENDING_CLUB | {"as_of": "2012-12-31"}).vintages["log_loss"].mean()
        for each in ("stm", "ltm", "hybrid")
    }
    assert loss["hybrid"] <= 1.01 * min(loss["stm"], loss["ltm"])
