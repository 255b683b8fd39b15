"""A yes/no feature scores the same whichever words a later file uses for it."""

import sqlite3
from contextlib import closing

import numpy as np
import polars as pl
import pytest

import engine
from connectors.tables.flags import other_spellings
from replay.simulator import simulate

SPELLINGS = [("yes", "no"), ("Yes", "No"), ("y", "n"), ("TRUE", "FALSE"), (True, False)]


def respelt(loans, yes, no):
    return loans.with_columns(pl.col("alone").replace_strict({"Y": yes, "N": no}))


@pytest.fixture(scope="module")
def loans():
    book = simulate(8_000, drift="stable", years=3, default_rate=0.15).loans
    alone = pl.col("borrowers").cast(pl.String).replace({"1": "Y", "2": "N"})
    return book.select("loan_id", "originated", "defaulted", "credit_score", alone=alone)


@pytest.fixture(scope="module")
def runs(loans):
    quick = {"policy": "static", "report": False, "detectors": "none"}
    return {learner: engine.run(loans, learner=learner, **quick) for learner in ("scorecard", "logistic", "lightgbm")}


@pytest.mark.parametrize("learner", ["scorecard", "logistic", "lightgbm"])
@pytest.mark.parametrize(("yes", "no"), SPELLINGS)
def test_a_file_and_one_loan_score_the_same(cli, loans, runs, tmp_path, learner, yes, no):
    folder, later = runs[learner].folder, respelt(loans.head(50), yes, no)
    scorer = engine.load_model(folder)
    expected = scorer.score(loans.head(50))["pd"].to_list()
    assert scorer.score(respelt(loans.head(50), "N", "Y"))["pd"].to_list() != expected

    later.write_csv(tmp_path / "later.csv")
    assert cli("score", folder, tmp_path / "later.csv", "--out", tmp_path / "scores.parquet").exit_code == 0
    scores = pl.read_parquet(tmp_path / "scores.parquet")
    assert (scores["pd"].to_list(), scores["unseen"].count()) == (expected, 0)
    assert [scorer.score_one(loan)["pd"] for loan in later.head(10).to_dicts()] == pytest.approx(expected[:10])


@pytest.mark.parametrize(("yes", "no"), SPELLINGS[:4])
def test_exported_sql_agrees(cli, loans, runs, yes, no):
    folder, later = runs["scorecard"].folder, respelt(loans.head(50), yes, no)
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute("CREATE TABLE loans (loan_id, credit_score, alone)")
        database.executemany("INSERT INTO loans VALUES (?, ?, ?)", later.drop("originated", "defaulted").rows())
        rows = database.execute(cli("export", folder, "--format", "sql").stdout)
        place = [column[0] for column in rows.description].index("score")
        scores = [row[place] for row in rows]
    np.testing.assert_allclose(scores, engine.load_model(folder).score(loans.head(50))["score"])


@pytest.mark.parametrize(
    ("levels", "word", "level"),
    [
        (["Y"], "true", "Y"),
        (["Y"], "no", None),
        (["N", "Y", "9"], "NO", "N"),
        (["C", "N", "P"], "no", None),
        (["N", "Y"], "T", "Y"),
        (["N", "Y"], "0", "N"),
        (["0", "1"], "yes", "1"),
        (["F", "T"], "0", "F"),
        (["F", "M"], "0", None),
        (["0", "1", "2"], "Y", None),
        (["0", "N", "T", "Y"], "1", None),
        (["Y", "yes", "N"], "yes", None),
    ],
)
def test_which_words_stand_for_a_level(levels, word, level):
    assert other_spellings(levels).get(word) == level
