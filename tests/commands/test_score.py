import io

import polars as pl
import pytest

import engine
import replay
from engine.commands.score.files import write_csv


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Its table has a word among the credit scores, and a protected group whose name would clear a terminal."""
    folder, every = tmp_path_factory.mktemp("words"), pl.int_range(pl.len())
    loans = replay.simulate(2_500, drift="stable", years=3, default_rate=0.2).loans
    loans.select(
        *("loan_id", "originated", "defaulted", "ltv"),
        credit_score=pl.when(every % 9 == 0).then(pl.lit("NO HIT")).otherwise(pl.col("credit_score").cast(str)),
        group=pl.when(every % 2 == 0).then(pl.lit("a\x1b[2Jb")).otherwise(pl.lit("c")),
    ).write_csv(folder / "loans.csv")
    return engine.run(folder / "loans.csv", policy="static", protected="group", report=False, out=folder / "run")


def test_a_kept_column_keeps_its_words(run, cli, tmp_path):
    table = run.folder.parent / "loans.csv"
    assert cli("score", run.folder, table, "--keep", "credit_score", "--out", tmp_path / "out.parquet").exit_code == 0
    kept, given = pl.read_parquet(tmp_path / "out.parquet")["credit_score"], pl.read_csv(table)["credit_score"]
    assert kept.str.strip_suffix(".0").equals(given)


@pytest.mark.parametrize("own", ["run.json", "models/m0001.json"])
def test_an_export_never_replaces_a_file_of_a_run(run, cli, own):
    before, model = (run.folder / own).read_bytes(), run.folder / "models" / f"{run.champion}.json"
    assert "would overwrite" in cli("export", model, "--out", run.folder / own).stderr
    assert (run.folder / own).read_bytes() == before
    assert [cli("export", model, "--out", run.folder / "mine.sql").exit_code for _ in range(2)] == [0, 0]


def test_scores_have_a_header_though_the_first_piece_is_empty():
    frame, file = pl.DataFrame({"pd": [0.5]}), io.BytesIO()
    write_csv([frame.clear(), frame, frame], file)
    assert file.getvalue() == b"pd\n0.5\n0.5\n"


def test_users_text_cannot_steer_the_terminal(run, cli):
    printed = cli("impact", run.folder, "--cut-off", 0.2, "--min-group", 10_000).stdout
    assert printed.count(r"group: a\x1b[2Jb") >= 2
    assert "\x1b" not in printed
