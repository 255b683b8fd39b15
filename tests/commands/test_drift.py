import json
import os
import subprocess
import sys
from datetime import date
from importlib.util import find_spec

import numpy as np
import polars as pl
import pytest
from scipy import stats

from connectors.freddie.features import PAPER_FEATURES
from engine import check_drift
from replay import simulate
from tests.stats.samples import loans, over_sampled


@pytest.mark.parametrize(
    ("shift", "kinds", "words"),
    [
        ({}, [], "No shift"),
        ({"income": 0.8}, ["features", "outcome rate"], "about as the shift in features implies"),
        ({"level": 0.7}, ["outcome rate"], "like loans do worse"),
        ({"level": -0.7}, ["outcome rate"], "like loans do better"),
        ({"link": -1}, ["link"], "The link between features and outcome changed"),
        ({"income": 0.8, "level": 0.64}, ["features", "outcome rate"], "level held up"),
    ],
)
def test_the_kind_of_shift_is_named(shift, kinds, words):
    result = check_drift(loans(8000, 0), loans(8000, 1, **shift), bad="bad").latest
    assert result.kinds == kinds
    assert words in result.verdict


def test_a_reversed_link_shows_in_the_error_out_of_time():
    loss, gini = check_drift(loans(4000, 0), loans(4000, 1, link=-1), bad="bad").latest.errors
    assert loss.out_of_time > loss.out_of_sample + 0.05
    assert gini.out_of_time < 0.2 < 0.4 < gini.out_of_sample


def test_the_rate_test_agrees_with_scipy():
    old, new = loans(300, 0), loans(300, 1, level=0.3)
    level = check_drift(old, new, bad="bad").latest.outcome[0]
    counts = [[table["bad"].sum(), 300 - table["bad"].sum()] for table in (old, new)]
    assert level.statistic == pytest.approx(stats.chi2_contingency(counts, correction=False).statistic)
    assert level.effect == pytest.approx(abs(np.log(stats.fisher_exact(counts).statistic)))


def test_weights_undo_the_over_sampling_of_bads(caplog):
    old, new = over_sampled(4000, 0), loans(4000, 5)
    assert check_drift(old, new, bad="bad", weight="weight").latest.kinds == []
    assert "current has no column 'weight'" in caplog.text
    assert "outcome rate" in check_drift(old, new, bad="bad", ignore="weight").latest.kinds


@pytest.mark.parametrize(("level", "slope", "kinds"), [(0, 0.1, []), (0.1, 0.1, ["outcome rate"]), (0, -0.1, ["link"])])
def test_lgd_is_an_outcome_too(level, slope, kinds):
    def table(seed, level, slope):
        lgd = 0.4 + level + slope * pl.col("ltv") + np.random.default_rng(seed + 9).normal(0, 0.1, 6000)
        return loans(6000, seed).with_columns(lgd=pl.when("bad").then(lgd)).drop("bad", "income")

    result = check_drift(table(0, 0, 0.1), table(1, level, slope), outcome="lgd").latest
    assert result.current_loans == loans(6000, 1)["bad"].sum()
    assert "link" in result.kinds if kinds == ["link"] else result.kinds == kinds


@pytest.fixture(scope="module")
def book():
    """Four years; incomes move in the third, and stay there."""
    years = [
        loans(900, year, income=0.8 * (year >= 2002)).with_columns(
            originated=pl.date(year, pl.int_range(900) % 12 + 1, 1)
        )
        for year in range(2000, 2004)
    ]
    return (
        pl.concat(years)
        .with_columns(defaulted=pl.when("bad").then(pl.col("originated").dt.offset_by("6mo")))
        .drop("bad")
    )


def test_windows_find_the_year_of_the_change(book):
    def found(**settings):
        return {one.current: one.shifted_features for one in check_drift(book, outcome="none", **settings).comparisons}

    assert found() == {"2001": [], "2002": ["income"], "2003": []}
    assert found(against="first") == {"2001": [], "2002": ["income"], "2003": ["income"]}
    assert list(found(window=18, every=6)) == ["2001-07 to 2002-12", "2002-01 to 2003-06", "2002-07 to 2003-12"]


def test_only_defaults_within_the_horizon_of_mature_loans_count(book):
    assert "The outcome was not tested" in check_drift(book, as_of=date(2003, 12, 31)).latest.verdict
    assert check_drift(book, horizon=5).latest.outcome[0].detail == "default rate: 0.00% to 0.00%"
    rates = book.group_by(pl.col("originated").dt.year(), maintain_order=True).agg(
        pl.col("defaulted").is_not_null().mean()
    )
    expected = "default rate: {:.2%} to {:.2%}".format(*rates["defaulted"][2:])
    assert check_drift(book, horizon=6, as_of=date(2004, 6, 1)).latest.outcome[0].detail == expected


@pytest.fixture
def files(tmp_path, monkeypatch, book):
    monkeypatch.chdir(tmp_path)
    loans(500, 0).write_csv("old.csv")
    loans(500, 1).rename({"income": "Income"}).write_parquet("same.parquet")
    loans(500, 2, income=1).drop("bad").write_csv("new.csv")
    loans(10, 3).write_csv("tiny.csv")
    book.write_csv("book.csv")
    (tmp_path / "other.csv").write_text("a,b\n1,2\n")
    return tmp_path


def test_drift_is_exit_status_1_only_when_asked(cli, files):
    assert cli("drift", "old.csv", "same.parquet", "--bad", "bad", "--fail-on-drift").exit_code == 0
    told = cli("drift", "old.csv", "new.csv", "--bad", "bad")
    assert (told.exit_code, "1 of 5 features shifted: income." in told.stdout) == (0, True)
    failed = cli("drift", "old.csv", "new.csv", "--bad", "bad", "--fail-on-drift", "--json", "--autoencoder")
    result = json.loads(failed.stdout)
    assert (failed.exit_code, result["drifted"], result["kinds"]) == (1, True, ["features"])
    assert [test["test"] for test in result["comparisons"][0]["joint"]] == ["MMD", "MMD", "MMD", "autoencoder"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["old.csv"], "originated"),
        (["old.csv", "new.csv", "--features", "incom"], "Did you mean 'income'"),
        (["old.csv", "new.csv", "--outcome", "lgd"], "Name the loss with --lgd"),
        (["old.csv", "tiny.csv"], "tiny.csv has 10"),
        (["old.csv", "other.csv"], "no feature to compare"),
        (["old.csv", "new.csv", "--bad", "badd"], "Did you mean 'bad'"),
        (["book.csv", "--window", "36"], "too short for two windows"),
        (["book.csv", "--alpha", "5"], "--alpha cannot be"),
    ],
)
def test_a_mistake_gets_one_message(cli, files, arguments, message):
    result = cli("drift", *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_only_the_chosen_features_are_tested(files):
    result = check_drift("old.csv", "new.csv", features="LTV,region").latest
    assert ({shift.signal for shift in result.features}, result.kinds) == ({"ltv", "region"}, [])


def test_bad_rows_are_counted_and_the_first_is_named(cli, files):
    loans(100, 0).with_columns(w=pl.Series([1.0, -2.0, None] + [1.0] * 97)).write_csv("weighted.csv")
    result = cli("drift", "weighted.csv", "weighted.csv", "--weight", "w", "--json")
    assert json.loads(result.stdout)["rejected"] == 4
    assert "The first is row 3: 'w' is empty or negative" in result.stderr


def test_the_page_has_a_picture_for_each_year_and_keeps_text_as_text(cli, files, book):
    book.rename({"income": "</script><b>x"}).write_parquet("hostile.parquet")
    assert cli("drift", "hostile.parquet", "--page", "drift.html").exit_code == 0
    page = (files / "drift.html").read_text()
    assert all(f"<figcaption>{year}</figcaption>" in page for year in range(2000, 2004))
    assert "&lt;/script&gt;&lt;b&gt;x" in page
    assert "<b>x" not in page


def test_umap_without_its_extra_says_how_to_get_it(cli, files, monkeypatch):
    monkeypatch.setitem(sys.modules, "umap", None)
    result = cli("drift", "old.csv", "new.csv", "--page", "drift.html", "--picture", "umap")
    assert (result.exit_code, "pip install '.[umap]'" in result.stderr) == (2, True)


@pytest.mark.skipif(not find_spec("umap"), reason="the umap extra is not installed")
def test_umap_draws_both_tables(files):
    loans(30, 0).write_csv("few.csv")
    command = [sys.executable, "-m", "engine", "drift", "few.csv", "few.csv", "--page", "a.html", "--picture", "umap"]
    subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)  # compiling takes a minute
    page = (files / "a.html").read_text()
    assert "projected by UMAP" in page
    assert page.count("h.01") == 2 * (60 + 30)


def test_the_papers_features_can_be_named_on_any_table():
    book = simulate(2000, drift="stable", years=2).loans.with_columns(other=1.0)
    tested = check_drift(book, features="paper", outcome="none").latest.features
    assert {shift.signal for shift in tested} == set(PAPER_FEATURES)


def test_another_spelling_of_yes_and_no_is_no_shift():
    old, new = (pl.DataFrame({"owner": [yes, no, no, None] * 50}) for yes, no in (("Y", "N"), ("yes", "no")))
    assert check_drift(old, new, outcome="none").latest.features[0].statistic == 0
    assert check_drift(old, new.fill_null("yes"), outcome="none").drifted


def test_a_loss_that_was_not_known_by_as_of_is_left_out():
    ended = pl.date(2003 + pl.int_range(400) % 2, 6, 1)
    table = loans(400, 0).drop("bad").with_columns(lgd=pl.int_range(400) / 400, resolved=ended)
    assert check_drift(table, table, outcome="lgd", as_of="2003-12").latest.current_loans == 200
