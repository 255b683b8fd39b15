import io
import json
from functools import partial

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from engine import load_model
from tests.models.scoring.samples import small_card


@pytest.fixture
def card(tmp_path):
    return small_card(tmp_path / "card.json")


@pytest.fixture
def table(tmp_path):
    rows = ["007;600;30;FL;x", "008;high;30;FL;1", "=1+1;750,5;40;=NY();2", "010;1;2;3;4;5;6", "011;;;;3"]
    (tmp_path / "new.csv").write_text("\n".join(["Loan ID;FICO;Age;State;Other", *rows]))
    return tmp_path / "new.csv"


def test_every_row_comes_out_in_order(cli, card, table):
    result = cli("score", card, table, "--max-rejected", 0.5, "--keep", "other,fico")
    scores = pl.read_csv(io.StringIO(result.stdout), infer_schema=False)
    assert scores.select("loan_id", "other", "row", "score").rows() == [
        ("007", "x", "2", "556.0"),
        ("008", "1", "3", None),
        ("'=1+1", "2", "4", "631.0"),
        (None, None, "5", None),
        ("011", "3", "6", "587.0"),
    ]
    assert "'fico' is numeric, but holds 'high'" in scores["rejected"][1]
    assert "2 of 5 rows have no score" in result.stderr
    assert "'state' the model has never seen, and takes as average: 1" in result.stderr


def test_too_many_rejected_rows_leave_no_file(cli, card, table, tmp_path):
    result = cli("score", card, table, "--out", tmp_path / "out.csv")
    assert result.exit_code == 2
    assert "2 of 5 rows cannot be used" in result.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["card.json", "new.csv"]


def test_a_reason_that_begins_like_a_formula_stays_text(cli, card, table, tmp_path):
    (tmp_path / "own.toml").write_text('max_rejected = 1\nreference = "best"\n[wording]\nstate = "{}"\n')
    assert ",'=NY()," in cli("score", card, table, "--config", tmp_path / "own.toml").stdout


@pytest.mark.parametrize(
    ("ending", "read"),
    [("csv", pl.read_csv), ("parquet", pl.read_parquet), ("jsonl", partial(pl.read_ndjson, infer_schema_length=None))],
)
def test_a_folder_of_files_scores_as_the_frame_does(cli, hybrid, book, tmp_path, ending, read):
    (tmp_path / "loans").mkdir()
    for number, piece in enumerate(book.iter_slices(1_500)):
        piece.write_parquet(tmp_path / "loans" / f"{number}.parquet")
    out = tmp_path / f"scores.{ending}"
    totals = json.loads(cli("score", hybrid.folder, tmp_path / "loans", "--out", out, "--json").stdout)
    rejected = int((book["credit_score"] < 580).sum())
    assert [totals[key] for key in ("model", "rows", "scored", "rejected")] == (
        [hybrid.champion, book.height, book.height - rejected, rejected]
    )
    columns, scores = ["pd", "score", "expected_loss", "reason_1"], read(out)
    assert_frame_equal(scores.select(columns), load_model(hybrid.folder).score(book).select(columns), check_exact=True)
    assert scores["loan_id"].cast(pl.String).equals(book["loan_id"])
    assert scores["source"].n_unique() == 3


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out", "new.csv"], "would overwrite"),
        (["--out", "scores.txt"], "End its name in"),
        (["--id", "loan"], "has no column 'loan'"),
        (["--keep", "score"], "a result has that name"),
    ],
)
def test_refusals(cli, card, table, monkeypatch, flags, message):
    monkeypatch.chdir(table.parent)
    result = cli("score", card, table, *flags)
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_feature_that_is_empty_throughout_is_warned_of(cli, card, table):
    table.write_text("fico,age,state\n" + ",30,FL\n" * 20)
    assert "'fico' is empty in every row" in cli("score", card, table).stderr


def test_a_missing_feature_is_named(cli, card, table):
    table.write_text("fico,agee,state\n600,30,FL\n")
    assert "has no column 'age'. Did you mean 'agee'?" in cli("score", card, table).stderr
