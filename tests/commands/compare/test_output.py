import json
import re
from types import SimpleNamespace

import polars as pl
import pytest

from engine.commands.compare.verdict import Standings
from tests.commands.compare.conftest import QUICK

FLAGS = [word for name, value in QUICK.items() for word in ("--" + name.replace("_", "-"), value)]


@pytest.fixture(scope="module")
def command(loans, tmp_path_factory):
    """Its first use does the work; later ones find the folder finished."""
    folder = tmp_path_factory.mktemp("command")
    table = loans.with_columns(loans["originated"].clone().scatter(5, None))
    table.write_csv(folder / "<b>loans.csv")
    options = ["--policies", "static,stm", "--look-ahead", "--as-of", "2003-03", "--out", folder / "out"]
    return ["compare", folder / "<b>loans.csv", *FLAGS, *options]


def test_the_text_fits_the_screen_and_says_what_its_figures_mean(cli, command):
    result = cli(*command)
    assert result.exit_code == 0
    assert max(len(line) for line in result.stdout.splitlines()[:-1]) <= 100
    text = " ".join(result.stdout.split())
    for words in (
        *("Gini by year: defaults within 12 months", "(2002)", "Gini with look-ahead: UNATTAINABLE"),
        *("one hazard ratio", "Too few outcomes are known to judge at 600 months", "has the highest Gini"),
    ):
        assert words in text
    assert (
        "within 6 months" not in text and "Log loss by year: defaults within 6 months" in cli(*command, "--full").stdout
    )


def test_contenders_that_do_not_fit_go_on_in_another_table(cli, command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "28")
    text = cli(*command).stdout
    assert re.search(r"Year +Defaults +static\n", text) and re.search(r"Year +Defaults +stm\n", text)


def test_json_and_rejected_rows(cli, command):
    result = cli(*command, "--json")
    found = json.loads(result.stdout)
    totals = found["totals"]
    assert (found["format"], found["version"], totals["rejected"]) == ("vintage-engine comparison", 1, 1)
    assert totals["read"] == totals["used"] + totals["duplicates"] + 1
    assert found["verdict"] and {row["contender"] for row in found["summary"]} == {"static", "stm"}
    assert "rejected.jsonl" in result.stderr
    assert json.loads((command[-1] / "rejected.jsonl").read_text())["position"] == 7


def test_engine_report_writes_the_page_again_and_its_settings_reproduce_it(cli, command, tmp_path):
    cli(*command)
    assert cli("report", command[-1], "--out", tmp_path / "page.html").exit_code == 0
    page = (tmp_path / "page.html").read_text()
    assert page == (command[-1] / "report.html").read_text()
    assert "&lt;b&gt;loans.csv" in page and "<b>loans" not in page and "<script" not in page
    assert all(words in page for words in ("Gini: higher is better", "Unattainable: with look-ahead", "The gap to"))

    (tmp_path / "run.toml").write_text(re.search("<pre>(.*?)</pre>", page, re.DOTALL)[1].replace("&#34;", '"'))
    again = cli(*command[:2], "--config", tmp_path / "run.toml", *command[-2:])
    assert "already holds this comparison" in again.stderr


@pytest.mark.parametrize(
    ("as_of", "verdict"), [("2001-02", "Too few outcomes are known to judge."), ("2002-02", "static is the only")]
)
def test_one_contender_on_a_young_book_is_printed_and_drawn(cli, command, tmp_path, as_of, verdict):
    options = ["--policies", "static", "--look-ahead", "--as-of", as_of, "--out", tmp_path]
    assert verdict in cli(*command[:2], *FLAGS, *options).stdout
    assert verdict.rstrip(".") in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--policies", "stm,lmt"], "give one of static, stm, ltm, hybrid"),
        (["--policies", "nowhere:Policy"], "Cannot load the policy"),
        (["--windows", "6,0"], "--windows cannot be '0'"),
        (["--policies", "ltm", "--windows", "6"], "none of the policies takes a window"),
        (["--policies", "hybrid", "--look-ahead"], "applies to static, stm and ltm"),
        (["--windows", ",".join(map(str, range(1, 50)))], "over the limit of 40"),
        (["--learners", "forest", "--candidates", "logistic"], "Give only one"),
        (["--approve", "manual"], "Give --approve auto or always"),
        (["absent.csv"], "absent.csv"),
        (["kafka://127.0.0.1:9/loans"], "cannot follow a topic"),
    ],
)
def test_a_mistake_is_named_before_any_work(cli, tmp_path, arguments, message):
    result = cli("compare", *arguments, "--detectors", "none", "--out", tmp_path / "out")
    assert (result.exit_code, message in result.stderr, (tmp_path / "out").exists()) == (2, True, False)


def standings(gini, log_loss, other_years=()):
    """Three contenders. Two are told apart when their figures differ by more than 1."""
    figures = pl.DataFrame({"contender": list("abc"), "gini": gini, "log_loss": log_loss, "outcome_months": 12})
    gaps = [
        {"contender": "abc"[one], "against": "abc"[other], "outcome_months": 12, "year": None, "metric": metric}
        | {"difference": (gap := own[one] - own[other]), "low": gap - 1, "high": gap + 1, "told_apart": abs(gap) > 1}
        for metric, own in (("gini", gini), ("log_loss", log_loss))
        for one, other in ((0, 1), (0, 2), (1, 2))
    ]
    years = [
        figures.with_columns(gini=pl.Series(own), year=2000 + number, averaged=True)
        for number, own in enumerate([gini, *other_years])
    ]
    frames = {"contenders": figures, "summary": figures, "vintages": pl.concat(years)}
    gaps = pl.DataFrame(gaps, schema_overrides={"year": pl.Int64})
    return Standings(SimpleNamespace(settings={"horizon": 12}, differences=gaps, **frames))


@pytest.mark.parametrize(
    ("gini", "log_loss", "headline", "sentence"),
    [
        ([1, 5, 3], [5, 1, 3], "b is ahead on Gini and log loss", "b has the highest Gini, by more than chance."),
        ([1, 5, 3], [1, 2, 2], "b is ahead on Gini", "log loss, but cannot be told apart from any of the others"),
        ([1, 2, 2], [1, 1, 2], "The contenders cannot be told apart", "the gap may be chance."),
        ([1, 5, 4], [5, 2, 1], "No clear winner: b and c cannot be told", "told apart from c. It beats the rest."),
        ([1, 5, 3], [1, 5, 3], "No clear winner: Gini and log loss do not agree", "a has the lowest log loss, by more"),
    ],
)  # fmt: skip
def test_the_verdict(gini, log_loss, headline, sentence):
    found = standings(gini, log_loss)
    assert found.headline().startswith(headline)
    assert sentence in " ".join(found.sentences())


def test_a_lead_that_comes_from_one_year_in_three_makes_no_winner():
    found = standings([1, 5, 3], [1, 1, 1], other_years=[[3, 2, 1], [3, 2, 1]])
    assert found.headline() == "No clear winner: b is ahead on Gini on average, but not in most years"
    assert "though it is first in only 1 of 3 years" in found.sentences()[0]


def test_a_gap_is_signed_from_the_leader():
    assert standings([1, 5, 3], [5, 1, 3]).of("gini").gaps == {"a": (-4, 1), "c": (-2, 1)}
