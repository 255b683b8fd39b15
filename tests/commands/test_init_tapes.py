import tomllib

import polars as pl
import pytest

import engine
from tests.tapes import QUICK, small_tape

ROWS, SETTINGS = small_tape()


def guesses(cli, tmp_path, source):
    result = cli("init", source, "--out", tmp_path / "engine.toml")
    assert result.exit_code == 0 and "cannot be read" not in result.stdout, result.output
    return tomllib.loads((tmp_path / "engine.toml").read_text())


def test_a_folder_with_a_file_a_month_and_a_leak(cli, tmp_path):
    rows = ROWS.with_columns(worst_dpd=pl.col("days_past_due").max().over("loan_id"))
    for (period,), own in rows.group_by("period"):
        own.write_parquet(tmp_path / f"{period}.parquet")
    found = guesses(cli, tmp_path, tmp_path)
    expected = SETTINGS | {"default_status": ["default", "written_off"], "closed_status": ["repaid"]}
    assert {name: found[name] for name in expected} == expected
    assert (found["originated"], found["ignore"]) == ("originated", ["worst_dpd"])


@pytest.mark.parametrize("spelling", ["%Y%m", "%d/%m/%Y"])
def test_a_lenders_own_names_and_flags(cli, tmp_path, spelling):
    ROWS.head(12_000).select(
        ContractNo="loan_id",
        Opened="originated",
        ReportMonth=pl.col("period").dt.to_string(spelling),
        MonthsInArrears=(pl.col("days_past_due") // 30).cast(pl.String).str.zfill(2),
        CurrentUPB="balance",
        PaidOff=(pl.col("status") == "repaid").cast(pl.Int8),
        FICO="credit_score",
    ).write_csv(tmp_path / "tape.csv")
    found = guesses(cli, tmp_path, tmp_path / "tape.csv")
    names = [found[name] for name in ("id", "originated", "period", "arrears", "arrears_unit", "balance", "closed")]
    assert names == ["contractno", "opened", "reportmonth", "monthsinarrears", "months", "currentupb", "paidoff"]


def test_score_gives_each_loan_the_score_of_its_first_row(cli, tmp_path):
    run = engine.run(ROWS, **SETTINGS | QUICK, out=tmp_path / "run")
    later = pl.col("period") > pl.col("originated").dt.month_end()
    ROWS.with_columns(pl.when(later).then(400).otherwise("credit_score").alias("credit_score")).reverse().write_csv(
        tmp_path / "tape.csv"
    )
    result = cli(
        "score",
        run.folder,
        tmp_path / "tape.csv",
        "--period=period",
        "--keep=period",
        "--name=m0001",
        "--out",
        tmp_path / "s.parquet",
    )
    assert result.exit_code == 0, result.stderr
    scores = pl.read_parquet(tmp_path / "s.parquet")
    both = run.scores.filter(model="m0001").join(scores, "loan_id")
    assert scores.height == 3_000 and both.height and (both["pd"] - both["pd_right"]).abs().max() < 1e-12
