import tomllib
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import engine
from replay.simulator import simulate
from tests.books import logistic, plain_book
from tests.connectors.tables.sas_writer import write_sas

QUICK = ("--policy", "static", "--no-report", "--detectors", "none")


@pytest.fixture(scope="module")
def loans():
    book = simulate(3_000, seed=1, drift="stable", years=3, default_rate=0.1).loans
    return book.select(
        "loan_id", "originated", "defaulted", "closed", "resolved", "lgd", "credit_score", "ltv", "state"
    )


@pytest.fixture
def init(cli, tmp_path):
    """The settings for a table, once the command that they are for has accepted them."""

    def guess(table, *flags, then="run", **csv):
        if isinstance(table, pl.DataFrame):
            table.write_csv(tmp_path / "loans.csv", **csv)
            table = tmp_path / "loans.csv"
        out = tmp_path / "engine.toml"
        result = cli("init", table, "--out", out, *flags)
        assert result.exit_code == 0, result.stderr
        if then:
            assert f"engine {then} " in result.stdout.splitlines()[-1]
            own = (
                (*QUICK, "--out", tmp_path / "run")
                if then == "run"
                else ("--validator", "holdout", "--learner", "scorecard")
            )
            accepted = cli(then, table, "--config", out, *own)
            assert accepted.exit_code == 0, accepted.stderr
        settings = tomllib.loads(out.read_text(encoding="utf-8"))
        return {key: value for key, value in settings.items() if value and key not in ("horizon", "policy")}

    return guess


@pytest.mark.parametrize(
    ("name", "then", "expected"),
    [
        ("sba_loans.csv.gz", None, {"originated": "approved", "defaulted": "charged_off", "weight": "weight"}),
        ("lending_club.csv.gz", None, {"originated": "issued", "defaulted": "defaulted", "closed": "repaid"}),
        ("german_credit.csv", "validate", {"bad": "bad"}),
        ("australian_credit.csv", None, {"bad": "class"}),
        ("taiwan_credit_card.csv.gz", None, {"id": "id", "bad": "default_payment_next_month"}),
    ],
)
def test_real_loans(init, real_data, name, then, expected):
    guesses = init(real_data(name), then=then)
    guesses.pop("categorical", None)
    assert guesses == expected | ({"id": "loan_id", "lgd": "lgd"} if "originated" in expected else {})


def test_contents_are_enough_when_names_say_nothing(init, loans):
    random, bad = np.random.default_rng(0), loans["defaulted"].is_not_null().to_numpy()
    table = loans.with_columns(
        closed=pl.when(pl.col("defaulted").is_null()).then("closed"),
        born=pl.Series([date(1955, 1, 1) + timedelta(int(days)) for days in random.integers(8_000, size=len(bad))]),
        matures=pl.col("originated").dt.offset_by("15y"),
        weight=np.where(bad, 1.0, 12.5),
        recovered=np.where(bad, random.integers(1_000, 90_000, len(bad)), 0),
        zone=np.where(random.random(len(bad)) < np.where(bad, 0.5, 0.2), 2, random.choice([1, 3], len(bad))),
        customer=pl.format("K-{}", pl.int_range(pl.len()) // 1 * 7 % 2_990),
    )
    names = {name: f"v{number}" for number, name in enumerate(random.permutation(table.columns))}
    guesses = init(table.rename(names).select(sorted(names.values())))
    meant = {name: meaning for meaning, name in names.items()}
    assert {meant[each] for each in guesses.pop("ignore")} == {"born", "matures", "recovered", "customer"}
    assert guesses.pop("categorical") == [names["zone"]]
    roles = ("loan_id", "originated", "defaulted", "closed", "resolved", "lgd", "weight")
    assert guesses == {role.removeprefix("loan_"): names[role] for role in roles}


def test_a_banks_extract_with_months_as_numbers_and_a_flag(init, loans):
    table = loans.select(
        pl.int_range(pl.len()).shuffle(1).add(5_000).alias("Account No"),
        pl.col("originated").dt.strftime("%Y%m").alias("Cohort"),
        pl.lit(date(2004, 5, 31)).alias("Extract Date"),
        pl.col("defaulted").is_not_null().replace_strict({True: "Y", False: "N"}).alias("Ever 90 DPD"),
        pl.col("closed").is_not_null().alias("Closed"),
        (pl.col("ltv") / 100).alias("LTV"),
        (pl.int_range(pl.len()) % 40 + 100).alias("Branch"),
        pl.lit(None).alias("Notes"),
    )
    assert init(table, separator=";", decimal_comma=True) == {
        "id": "account_no",
        "originated": "cohort",
        "bad": "ever_90_dpd",
        "ignore": ["extract_date", "notes", "closed"],
        "categorical": ["branch"],
    }


@pytest.mark.parametrize("amount", ["{}\u00a0234,50", "{}\u2019234.50", "{}.234,50 zł", "\u2212{}.5", "({}.25)"])
def test_amounts_that_are_all_distinct_are_not_taken_for_ids(init, loans, amount):
    table = loans.head(900).select("originated", "defaulted", income=pl.format(amount, pl.int_range(1, 901)))
    assert init(table, then=None, separator=";") == {"originated": "originated", "defaulted": "defaulted"}


def test_a_table_of_events(init, loans):
    events = [
        loans.select("loan_id", "credit_score", "ltv", type=pl.lit("originated"), date="originated"),
        loans.select("loan_id", type=pl.lit("defaulted"), date="defaulted").drop_nulls(),
    ]
    assert init(pl.concat(events, how="diagonal")) == {"id": "loan_id"}


def test_names_stay_text(init, loans, tmp_path):
    names = ['x"\nbad = "ltv', "a,b\\", "#]\x7f\u2028", "it's"]
    table = loans.with_columns(
        pl.col("defaulted").is_null().alias(names[0]),
        pl.col("originated").dt.offset_by("-9y").alias(names[1]),
        pl.lit(None).alias(names[2]),
    ).rename({"originated": names[3]})
    table.write_parquet(tmp_path / 'a "b"\n.parquet')
    guesses = init(tmp_path / 'a "b"\n.parquet', then=None)
    assert (guesses["originated"], set(guesses["ignore"]), "bad" in guesses) == (names[3], set(names[:3]), False)


def test_a_status_in_words_is_pointed_out(init, loans, tmp_path):
    status = pl.col("defaulted").is_null().replace_strict({True: "Fully Paid", False: "Charged Off"})
    guesses = init(loans.select("originated", "ltv", loan_status=status), then=None)
    assert guesses == {"originated": "originated", "ignore": ["loan_status"]}
    assert 'No outcome was found. "loan_status" may hold it' in (tmp_path / "engine.toml").read_text()


def test_what_the_user_says_wins_and_is_written_down(init, loans):
    table = loans.select("ltv", began=pl.col("originated"), issued=pl.col("originated"), x=pl.col("defaulted"))
    guesses = init(table, "--originated", "Began", "--date-order", "dmy", date_format="%d/%m/%Y")
    assert guesses == {"date_order": "dmy", "originated": "began", "defaulted": "x", "ignore": ["issued"]}


def test_a_file_is_never_overwritten(cli, loans, tmp_path):
    loans.write_csv(tmp_path / "loans.csv")
    (tmp_path / "mine.toml").write_text("mine")
    result = cli("init", tmp_path / "loans.csv", "--out", tmp_path / "mine.toml")
    assert (result.exit_code, (tmp_path / "mine.toml").read_text()) == (2, "mine")
    assert "exists already" in result.stderr


def with_more_dates(loans):
    random, made = np.random.default_rng(0), pl.col("originated")

    def days(low, high):
        return pl.duration(days=pl.Series(random.integers(low, high, loans.height)))

    last_paid = pl.coalesce(pl.col("defaulted") - days(85, 95), "closed", date(2002, 3, 1))
    return loans.with_columns(originated=made + days(0, 1)).select(
        "originated",
        "defaulted",
        "ltv",
        applied=made - days(3, 40),
        customer=made - days(200, 6000),
        first_due=made.dt.offset_by("1mo"),
        last_paid=pl.max_horizontal(last_paid, made),
        matures=made.dt.offset_by(pl.Series(random.choice(["3y", "5y"], loans.height))),
        extracted=date(2002, 3, 31),
        arrears=pl.when(pl.Series(random.random(loans.height) < 0.7)).then(made - days(30, 900)),
    )


@pytest.mark.parametrize("by_flag", [False, True])
@pytest.mark.parametrize(
    "names",
    [
        {},
        {"originated": "first_disbursed", "customer": "open_date", "applied": "application_date"},
        {"originated": "contract_dt", "customer": "client_start_date", "last_paid": "status_date"},
    ],
    ids=["no names", "misleading names", "other misleading names"],
)
def test_the_date_of_origination_among_many(init, loans, names, by_flag):
    table = with_more_dates(loans)
    if by_flag:
        table = table.with_columns(pl.col("defaulted").is_not_null()).drop("arrears")
    names = {name: f"v{at}" for at, name in enumerate(table.columns)} | names | {"defaulted": "default"}
    guesses = init(table.rename(names).reverse(), then=None)
    assert (guesses["originated"], guesses["bad" if by_flag else "defaulted"]) == (names["originated"], "default")


@pytest.mark.parametrize(
    ("age", "months", "horizon"), [(None, 48, 12), (20, 60, 24), (30, 80, 36), (2, 14, 3), (None, 22, 12)]
)
def test_the_horizon_fits_the_defaults_and_loans_are_scored(init, tmp_path, age, months, horizon):
    init(plain_book(logistic(-1.5), 25, months, age_of_default=age))
    run = engine.open_run(tmp_path / "run")
    assert run.settings["horizon"] == horizon and run.totals["scored"] > 2.5 * months


@pytest.mark.parametrize("saved", ["sas7bdat", "SAS export", "spreadsheet"])
def test_every_habit_at_once_reaches_a_report_in_two_commands(cli, tmp_path, monkeypatch, saved):
    monkeypatch.chdir(tmp_path)
    book, row = plain_book(logistic(-1.2), 30, 60, age_of_default=18), pl.int_range(pl.len())
    book = book.with_columns(pl.col(pl.Date).dt.month_end())
    table = book.select(
        acct_no=row + 7_000_000_000,
        applied=pl.col("originated") - pl.duration(days=row % 20 + 1),
        booked="originated",
        event=pl.when(row % 50 > 0).then("defaulted"),
        default_flag=pl.col("defaulted").is_not_null().cast(int),
        recovered=pl.col("defaulted").is_not_null() * row,
        x="x",
    ).with_columns(pl.col(pl.Date).to_physical() + (25_569 if saved == "spreadsheet" else 3_653))
    columns = table.to_dict(as_series=False)
    columns["x"][::10] = ["NO HIT" if saved == "spreadsheet" else ".A"] * (book.height // 10)
    if saved == "sas7bdat":
        write_sas(tmp_path / "loans", columns, {"booked": "DATE9."})
    else:
        style = {"null_value": "."} if saved == "SAS export" else {"separator": ";", "include_bom": True}
        pl.DataFrame(columns, strict=False).rename(str.upper).write_csv("loans", **style)
    said = cli("init", "loans").stdout
    undated = book.select((pl.col("defaulted").is_not_null() & (row % 50 == 0)).sum()).item()
    assert f"for {undated} loans: 'default_flag'" in said
    assert cli(*said.splitlines()[-1].split()[1:], "--out", "run", "--policy", "static").exit_code == 0
    run = engine.open_run("run")
    assert (tmp_path / "run" / "report.html").exists() and not run.totals["rejected"]
    assert run.loans["originated"].equals(book["originated"]) and run.settings["horizon"] == 24
    assert run.loans["defaulted"].count() == book["defaulted"].count() - undated
