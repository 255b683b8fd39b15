"""`accepted` and `grade` are the same however a loan is scored, and protected columns are in none of it."""

import json
import sqlite3
from contextlib import closing
from io import StringIO

import polars as pl
import pytest
import sqlglot

import engine

DECISIONS = ["accepted", "grade"]


@pytest.fixture(scope="module")
def latest(decided):
    """The last month's loans without their protected columns, their model, and what the run decided."""
    run, book = decided
    scores = run.scores.filter(pl.col("originated") == pl.col("originated").max())
    loans = (
        scores.select("loan_id").join(book, "loan_id", maintain_order="left").select("loan_id", "x", "shop", "amount")
    )
    stored = run.loans.filter(loan_id=scores["loan_id"][0]).row(0, named=True)
    assert scores["accepted"].n_unique() == 2 and scores["grade"].n_unique() > 2
    # The cut-off is some applicant's very PD, which is where two systems are most likely to differ.
    assert (scores["pd"] == stored["cut_off"]).any()
    return loans, ("--name", stored["model"], "--cut-off", repr(stored["cut_off"])), scores[DECISIONS].rows()


def test_a_table_a_frame_and_one_loan(decided, latest, cli, tmp_path):
    (loans, flags, expected), folder = latest, decided[0].folder
    loans.write_csv(tmp_path / "loans.csv")
    assert cli("score", folder, tmp_path / "loans.csv", "--out", tmp_path / "out.csv", *flags).exit_code == 0
    assert pl.read_csv(tmp_path / "out.csv")[DECISIONS].rows() == expected
    model = engine.load_model(folder / "models" / f"{decided[0].champion}.json")
    assert [model.score_one(loan) for loan in loans.to_dicts()] == model.score(loans).drop("rejected").to_dicts()
    assert model.score(loans)["accepted"].mean() == pytest.approx(0.7, abs=0.1)


def test_sql_json_and_csv(decided, latest, cli):
    (loans, flags, expected), folder = latest, decided[0].folder
    text = {form: cli("export", folder, "--format", form, *flags).stdout for form in ("sql", "json", "csv")}
    with closing(sqlite3.connect(":memory:")) as database:
        loans.to_pandas().to_sql("loans", database)
        rows = database.execute(text["sql"]).fetchall()
    assert [row[-2:] for row in rows] == expected
    document, table = json.loads(text["json"]), pl.read_csv(StringIO(text["csv"]), infer_schema_length=None)

    def grade(score):
        return next(each["grade"] for each in document["grades"] if score > (each["score_above"] or 0))

    assert [(row[-5] > document["accepted"]["score_above"], grade(row[-5])) for row in rows] == expected
    assert table.filter(type="accepted")["from"][0] == document["accepted"]["score_above"]
    assert table.filter(type="grade").select("level", "value", "from").rows() == [
        tuple(each.values()) for each in document["grades"]
    ]
    for dialect, parsed_as in {"sqlserver": "tsql", "oracle": "oracle", "mysql": "mysql", "spark": "spark"}.items():
        query = sqlglot.parse_one(cli("export", folder, "--dialect", dialect).stdout, dialect=parsed_as)
        assert [name.lower() for name in query.named_selects[-2:]] == DECISIONS
    assert "is protected" in cli("export", folder, "--format", "sql", "--keep", "Group").stderr


def test_no_model_file_or_explanation_names_a_protected_column(decided, cli):
    loan = json.loads(cli("explain", decided[0].folder, decided[0].scores["loan_id"][-1], "--json").stdout)["loan"]
    assert "accepted" in loan and not [name for name in loan if name.endswith(("group", "age"))]
    assert not any(
        f'"{name}"' in path.read_text()
        for path in (decided[0].folder / "models").iterdir()
        for name in ("group", "age")
    )
