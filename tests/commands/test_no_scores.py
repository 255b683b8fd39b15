import json
import shlex
from pathlib import Path

import pytest

import engine
from tests.books import logistic, plain_book

BOOK = plain_book(logistic(-1.5), per_month=20, months=48)
LATE = plain_book(logistic(-1.5), per_month=20, months=60, age_of_default=20)
CAUSES = {
    "late defaults": (LATE, [], f"Another {LATE['defaulted'].count()} default after the horizon", "--horizon 24"),
    "no whole window": (BOOK[:480], [], "waits until 2002-01", "--start"),
    "no mature loans": (plain_book(logistic(-1), 50, 12), [], "held 0 of the", "--horizon 6"),
    "few defaults": (plain_book(logistic(-4), 20, 48), [], "a model needs 30", "--min-defaults 20"),
    "a high bar": (BOOK, ["--min-defaults", 5000], "a model needs 5,000", "--min-defaults 30"),
    "start after the loans": (
        BOOK,
        ["--start", "2004-03"],
        "960 loans from 2000-01 to 2003-12 come before --start",
        "--start 2002-01",
    ),
    "start after the table": (BOOK, ["--start", "2030-01"], "after the last date", "--start 2002-01"),
    "an early as-of": (BOOK, ["--as-of", "2000-09"], "--as-of stops it", "--as-of 2004"),
}


@pytest.mark.parametrize(
    ("verb", "cause"), [*(("run", each) for each in CAUSES), *(("compare", each) for each in list(CAUSES)[::5])]
)
def test_the_reason_is_true_and_the_next_command_scores(cli, tmp_path, monkeypatch, verb, cause):
    monkeypatch.chdir(tmp_path)
    loans, flags, reason, change = CAUSES[cause]
    loans.write_csv("my loans.csv")
    Path("my.toml").write_text('detectors = ["none"]\nreport = false')
    policy = ["--policy", "static"] if verb == "run" else ["--policies", "static,stm"]
    said = cli(verb, "my loans.csv", "--config", "my.toml", *policy, *flags, "--out", "a").stderr
    command = said.rpartition("loans: ")[2]
    assert reason in said and change in command
    again = cli(*shlex.split(command)[1:], "--json")
    assert again.exit_code == 0, again.stderr
    assert f"about {json.loads(again.stdout)['totals']['scored' if verb == 'run' else 'loans']:,} loans" in said


@pytest.mark.parametrize(
    ("loans", "reason"),
    [
        (BOOK.with_columns(defaulted=None), "None of the 960 loans from 2000-01 to 2003-12 has defaulted"),
        (BOOK.drop_nulls(), "are bad. Give a table that holds the good loans too"),
        (BOOK.with_columns(weight=0), "All 960 loans have a weight of zero"),
        (BOOK[:20], "give a longer history"),
        (LATE, "engine.run(..., horizon=24)"),
    ],
)
def test_from_python_and_where_no_setting_helps(caplog, loans, reason):
    assert not engine.run(loans, policy="static", detectors="none").totals["scored"]
    assert reason in caplog.text
