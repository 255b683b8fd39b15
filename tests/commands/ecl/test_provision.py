"""The provision of a table of loans: its curves, its terms, its movement, and what it must not know."""

import re
from datetime import date
from decimal import Decimal
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from statsmodels.duration.survfunc import CumIncidenceRight

import engine
from connectors import InputError
from engine.stats.metrics import gini
from tests.commands.ecl.books import AS_OF, QUICK, RUN, TERMS, chances, make_loans, path, unemployment

STORED = Path(__file__).parents[2] / "stored"
TABLES = ("loans", "left_out", "by_stage", "by_vintage", "by_segment", "by_scenario", "movement", "backtest", "drivers")


@pytest.fixture(scope="module")
def result(run):
    return engine.ecl(run, **TERMS, segment="grade,amount", backtest=5)


def cents(values):
    return [Decimal(str(value)) for value in values]


def test_every_open_loan_is_valued_and_no_other(result, loans):
    ended = pl.min_horizontal("closed", "resolved")
    still_open = loans.filter(ended > AS_OF)
    assert sorted(result.loans["loan_id"]) == sorted(still_open["loan_id"])
    in_default = result.loans.filter(stage=3)
    assert sorted(in_default["loan_id"]) == sorted(still_open.filter(pl.col("defaulted") <= AS_OF)["loan_id"])
    lgd = loans.filter(pl.col("resolved") <= AS_OF)["lgd"].mean()
    assert in_default["ecl"].to_list() == pytest.approx((in_default["exposure"] * lgd).to_list())
    assert result.loans.columns[:8] == [
        "loan_id",
        "stage",
        "exposure",
        "pd_12m",
        "pd_lifetime",
        "ecl_12m",
        "ecl_lifetime",
        "ecl",
    ]


def test_the_pds_and_losses_are_the_true_ones(result, loans):
    own = result.loans.filter(pl.col("stage") < 3).join(
        loans.select("loan_id", "grade", "term", "amount"), on="loan_id"
    )
    grade, age, term = (
        own["grade"].cast(pl.Enum(["A", "B", "C"])).to_physical().to_numpy(),
        own["age"].to_numpy(),
        own["term"].to_numpy(),
    )
    growth = 1 + (4 + 3 * grade) / 1200
    still_open, pd, loss = 1.0, 0.0, 0.0
    for month in range(1, 61):
        default, repayment = (each * (age + month <= term) for each in chances(grade, age + month))
        owed = own["amount"].to_numpy() * (growth**term - growth ** (age + month - 1)) / (growth**term - 1)
        if month == 1:
            assert own["exposure"].to_numpy() == pytest.approx(owed)
        pd, loss = pd + still_open * default, loss + still_open * default * owed * 0.5 / growth**month
        still_open = still_open * (1 - default - repayment)
    for number in range(3):
        assert own["pd_lifetime"].to_numpy()[grade == number].sum() == pytest.approx(
            pd[grade == number].sum(), rel=0.12
        )
    assert own["ecl_lifetime"].sum() == pytest.approx(loss.sum(), rel=0.08)
    assert (own["stage"] == 1).all()


@pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels")
def test_new_loans_get_aalen_and_johansens_default_rate_with_repayment_competing(loans):
    same = (
        loans.filter(term=60).drop("grade", "state", "amount").with_columns(rate=6.0, noise=pl.int_range(pl.len()) % 2)
    )
    result = engine.ecl(engine.run(same, **RUN), exposure=1, term=60, rate="6%", reversion=0, **QUICK)

    def month(day):
        return day.dt.year() * 12 + day.dt.month()

    ended = pl.coalesce("defaulted", "closed")
    lives = same.select(
        age=month(pl.min_horizontal(ended, AS_OF)) - month(pl.col("originated")),
        way=pl.when(ended > AS_OF).then(0).when(pl.col("closed").is_null()).then(1).otherwise(2),
    )
    competing = CumIncidenceRight(lives["age"].to_numpy(), lives["way"].to_numpy()).cinc[0][-1]
    censoring = CumIncidenceRight(lives["age"].to_numpy(), lives["way"].to_numpy() % 2).cinc[0][-1]
    # Without the effect of their own vintage, as the estimate for the whole book is.
    assert result.loans.filter(age=1)["pd_origination"].mean() == pytest.approx(competing, rel=0.04)
    assert censoring > 1.4 * competing


def test_a_year_of_bad_lending_is_noticed_and_its_loans_move_to_stage_2(loans):
    made = pl.col("originated").dt.year() == 2008
    worse = made & (pl.int_range(pl.len()) % 3 > 0)
    book = loans.with_columns(
        defaulted=pl.when(worse).then(pl.coalesce("defaulted", "closed")).otherwise("defaulted"),
        closed=pl.when(~worse).then("closed"),
    )
    own = engine.ecl(engine.run(book, **RUN), **TERMS, **QUICK).loans.filter(pl.col("stage") < 3)
    assert own.filter(made)["vintage_risk"].min() > 2
    assert own.filter(stage=2)["originated"].dt.year().unique().to_list() == [2008]


def test_ages_that_no_loan_has_reached_get_the_hazard_of_the_oldest(run):
    result = engine.ecl(run, **TERMS, as_of="2002-06", reversion=0, **QUICK)
    months = result.explain(result.loans.filter(age=0, months_left=60)["loan_id"][0])
    assert months["default"][32:].n_unique() == 1
    assert months["default"][-1] == pytest.approx(months["default"][12:26].mean(), rel=0.2)


def test_every_table_adds_up_to_the_cent(result):
    total = Decimal(str(result.totals["ecl"]))
    assert total == round(Decimal(result.loans["ecl"].sum()), 2)
    segments = result.by_segment.partition_by("column")
    for table in (result.by_stage, result.by_reason, result.by_vintage, *segments):
        assert (sum(cents(table["ecl"])), table["loans"].sum()) == (total, result.loans.height)
    assert [each.height for each in segments[:2]] == [3, 5]
    for name in result.movement.columns[1:]:
        *lines, closing = cents(result.movement[name])
        assert sum(lines) == closing
    assert result.movement.row(-1)[1:] == (*result.by_stage["ecl"], result.totals["ecl"])


def test_the_movement_starts_from_the_earlier_result_and_names_each_cause(run, result, loans):
    before = engine.ecl(run, **TERMS, as_of="2008-12", **QUICK)
    assert_frame_equal(engine.ecl(run, **TERMS, previous=before.folder, backtest=0).movement, result.movement)
    line, old = dict(result.movement.select("line", "total").rows()), before.loans.join(loans, on="loan_id")
    assert line["Opening"] == before.totals["ecl"]
    assert line["New loans"] == pytest.approx(
        result.loans.filter(pl.col("originated").dt.year() == 2009)["ecl"].sum(), abs=0.03
    )
    assert line["Repayments"] == pytest.approx(-old.filter(pl.col("closed") <= AS_OF)["ecl"].sum(), abs=0.03)
    assert line["Defaults"] > 0 > line["Written off or recovered"]


@pytest.mark.parametrize(
    ("change", "line"),
    [
        ({"lgd": 0.9}, "Change of model"),
        ({"reversion": 0}, "Change of economy"),
        ({"pd_ratio": 1, "pd_rise": 0}, "Stage moves"),
    ],
)
def test_on_one_day_a_change_of_one_setting_moves_one_line(run, result, change, line):
    moved = engine.ecl(run, **TERMS, previous=result.folder, backtest=0, **change).movement[1:-1]
    assert moved.filter(pl.col("total").abs() > 0.02)["line"].to_list() == [line]


def test_a_back_test_sets_that_days_own_forecast_against_what_came(run, result, loans):
    then = (
        engine.ecl(run, **TERMS, as_of="2004-12", **QUICK).loans.filter(pl.col("stage") < 3).join(loans, on="loan_id")
    )
    year, life = result.backtest.filter(date=date(2004, 12, 31)).to_dicts()
    assert (year["months"], life["months"], year["whole_life"], life["whole_life"]) == (12, 60, False, True)
    assert (year["forecast_defaults"], life["forecast_defaults"]) == pytest.approx(
        (then["pd_12m"].sum(), then["pd_lifetime"].sum())
    )
    assert (year["actual_defaults"], life["actual_defaults"]) == (
        (then["defaulted"].dt.year() == 2005).sum(),
        then["defaulted"].count(),
    )
    assert life["gini"] == pytest.approx(gini(then["defaulted"].is_not_null(), then["pd_lifetime"]))
    assert life["forecast_loss"] == pytest.approx(then["ecl_lifetime"].sum(), abs=0.01)
    month, growth = (
        12 * (pl.col("defaulted").dt.year() - 2005) + pl.col("defaulted").dt.month(),
        1 + pl.col("rate") / 12,
    )
    owed = (
        pl.col("amount")
        * (growth ** pl.col("term") - growth ** (pl.col("age") + month - 1))
        / (growth ** pl.col("term") - 1)
    )
    lgd = pl.when(pl.col("resolved") <= AS_OF).then("lgd_right").otherwise("lgd")
    assert life["actual_loss"] == pytest.approx(then.select((owed * lgd / growth**month).sum()).item(), abs=0.01)


def test_selling_loans_or_sampling_them_moves_neither_the_pds_nor_the_back_test(loans, result):
    odd = pl.int_range(pl.len()) % 2 == 1
    sale = pl.when(odd, pl.col("originated") < date(2007, 6, 1), pl.coalesce("defaulted", "closed") > date(2007, 6, 30))
    sold = loans.with_columns(censored=sale.then(date(2007, 6, 30)))
    sold = sold.with_columns(
        pl.when(pl.col("censored").is_null()).then(pl.col("defaulted", "closed", "resolved", "lgd"))
    )
    good = pl.col("defaulted").is_null()
    sample = loans.filter(odd | ~good).with_columns(weight=1.0 + good)
    for book in (sold, sample):
        own = engine.ecl(engine.run(book, **RUN), **TERMS, movement=False, backtest=3)
        both = own.loans.filter(stage=1).join(result.loans, on="loan_id")
        assert both["pd_lifetime"].sum() == pytest.approx(both["pd_lifetime_right"].sum(), rel=0.08)
        came = [
            each.backtest.filter(date=date(2006, 12, 31), months=36)["actual_defaults"].item() for each in (own, result)
        ]
        assert came[0] == pytest.approx(came[1], rel=0.08)
    assert own.totals["ecl"] == pytest.approx(result.totals["ecl"], rel=0.06)


def test_cecl_takes_the_lifetime_loss_on_every_loan(run, result):
    cecl = engine.ecl(run, **TERMS, standard="CECL", **QUICK)
    assert cecl.loans["ecl"].equals(result.loans["ecl_lifetime"])
    assert result.loans.filter(stage=1).select(pl.col("ecl") == pl.col("ecl_12m")).to_series().all()


@settings(max_examples=2, phases=[Phase.generate])
@given(day=st.dates(date(2002, 3, 1), date(2002, 12, 31)))
@pytest.mark.parametrize(("cut", "policy"), [(True, "hybrid"), (False, "stm")])
def test_nothing_after_the_reporting_date_has_any_effect(day, cut, policy):
    loans, economy = make_loans(6_000).filter(pl.col("originated") < date(2003, 4, 1)), unemployment()
    later = {name: pl.col(name) > day for name in ("originated", "defaulted", "closed", "resolved")}
    ends_later = pl.coalesce("defaulted", "closed") > day
    other = loans.with_columns(
        pl.when(later["originated"]).then(pl.col("rate") / 100).otherwise("rate").alias("rate"),
        pl.when(later["originated"]).then(None).otherwise("term").alias("term"),
        pl.when(later["originated"]).then(pl.lit("Z")).otherwise("grade").alias("grade"),
        pl.when(later["originated"]).then(1.0).alias("new"),
        pl.when(ends_later).then("closed").otherwise("defaulted").alias("defaulted"),
        pl.when(ends_later).then("defaulted").otherwise("closed").alias("closed"),
        pl.when(~later["resolved"]).then(pl.col("resolved", "lgd")),
    )
    spoilt = pl.when(pl.col("date") > day).then(pl.lit("rubbish")).otherwise(pl.col("unemployment").cast(pl.String))
    futures = [(loans, economy, date(2003, 6, 30))]
    futures.append(
        (
            other.filter(~later["originated"]) if cut else other,
            economy.with_columns(unemployment=spoilt),
            day if cut else date(2003, 3, 31),
        )
    )
    results = []
    for book, series, end in futures:
        run = engine.run(
            book, **RUN | {"policy": policy, "as_of": end}, lgd_learner="linear", min_defaults=15, accept="new"
        )
        scenario = {"worse": (path("2002-01", np.linspace(6, 9, 48)), 1)}
        results.append(engine.ecl(run, **TERMS, as_of=day, economy=[series], scenario=scenario, backtest=1))
    for name in (*TABLES, "assumptions"):
        assert_frame_equal(*(getattr(each, name) for each in results), check_exact=True)
    assert results[0].warnings == results[1].warnings
    assert results[0].backtest.height
    assert "loss model" in " ".join(results[0].assumptions["assumption"])


def test_a_run_of_another_learner_is_valued_alike(loans, result):
    own = engine.ecl(engine.run(loans, **RUN, learner="lightgbm"), **TERMS, **QUICK)
    assert own.totals["ecl"] == pytest.approx(result.totals["ecl"], rel=0.05)


@pytest.mark.parametrize("folder", ["0.1/finished", "0.1/interrupted", "0.1-estimators/hybrid-of-ensembles"])
def test_a_run_that_the_first_release_stored_is_valued(folder):
    run = engine.open_run(STORED / folder)
    result = engine.ecl(run, exposure=1000, term=360, rate="5%", lgd=0.4, write_off=600, backtest=1)
    ended = pl.min_horizontal("closed", "resolved", "set_aside").fill_null(date.max)
    still_open = run.loans.filter(pl.col("originated") <= result.as_of, ended > result.as_of)
    assert sorted(result.loans["loan_id"]) == sorted(still_open["loan_id"])
    assert 0 < result.totals["ecl"] < 0.4 * result.totals["exposure"]


def test_loans_with_unusable_terms_are_listed_with_the_reason(run, loans, result):
    ids = result.loans.filter(stage=1)["loan_id"][:6]
    table = loans.select("loan_id", "amount", "rate", term=pl.format("{} months", "term"), plan=pl.lit("Annuity"))
    faults = [
        ("term", None),
        ("term", "soon"),
        ("amount", -5.0),
        ("rate", None),
        ("plan", "balloon"),
        ("plan", "Interest only"),
    ]
    for loan, (name, value) in zip(ids, faults, strict=True):
        table = table.with_columns(pl.when(loan_id=loan).then(pl.lit(value)).otherwise(name).alias(name))
    own = engine.ecl(run, **TERMS, loans=table, schedule="plan", **QUICK)
    assert own.left_out["loan_id"].equals(ids[:5])
    said = [
        "term ('term') is missing",
        "is 'soon'",
        "exposure ('amount') is -5",
        "rate ('rate') is missing",
        "'balloon'",
    ]
    assert all(each in reason for each, reason in zip(said, own.left_out["reason"], strict=True))
    assert all(any(f"'{loan}'" in warning for warning in own.warnings) for loan in ids[:5])
    assert own.loans.height == result.loans.height - 5
    assert own.loans.filter(loan_id=ids[5])["exposure"].item() == loans.filter(loan_id=ids[5])["amount"].item()
    with pytest.raises(InputError, match="is left out of the provision, because its term"):
        own.explain(ids[0])
    with pytest.raises(InputError, match=r"5 of [\d,]+ open loans cannot be valued"):
        engine.ecl(run, **TERMS, loans=table, schedule="plan", max_left_out=0)


def test_with_no_repayments_or_workouts_on_record_old_loans_are_listed_as_ended(loans):
    own = engine.ecl(engine.run(loans.drop("closed", "resolved", "lgd"), **RUN), **TERMS, lgd=0.5, **QUICK)
    assert own.loans.height + own.left_out.height == loans.height
    written_off = own.left_out.filter(pl.col("reason").str.contains("written off"))
    assert written_off.height == (loans["defaulted"] <= date(2007, 12, 31)).sum()
    assert own.loans.filter(stage=1)["originated"].min() == date(2005, 1, 15)
    assert any("no early repayment" in each for each in own.warnings)


def test_a_rate_is_a_percent_or_a_share_unless_it_could_be_either(run, loans, result):
    def with_rates(rate, **settings):
        return engine.ecl(run, **TERMS, loans=loans.select("loan_id", rate=rate), **QUICK, **settings)

    assert with_rates(pl.col("rate") / 100).totals == result.totals
    for doubtful in (pl.col("rate") / 10, pl.when(grade="A").then(0.04).otherwise("rate")):
        with pytest.raises(InputError, match=r"could mean .* --rate-unit"):
            with_rates(doubtful)
    assert with_rates(pl.lit(0.5), rate_unit="percent").loans["rate"].unique().to_list() == [0.005]


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"term": None}, "--term is needed"),
        ({"exposure": None}, "--exposure is needed"),
        ({"term": "tern"}, "Did you mean 'term'?"),
        ({"term": 0}, "--term cannot be 0"),
        ({"term": 5}, "not in years"),
        ({"lgd": 45}, "--lgd cannot be 45: give a share"),
        ({"schedule": "anuity"}, "Did you mean 'annuity'?"),
        ({"segment": "colour"}, "--segment names 'colour'"),
        ({"as_of": "2010-01-01"}, "after the last day of the run"),
        ({"as_of": "1999-12"}, "no loan as early as"),
        ({"as_of": "2000-04"}, "takes at least 10"),
        ({"since": "2009-12"}, "must be before"),
        ({"since": "1990-01", "movement": True}, "--since cannot be valued"),
        ({"scenario": "bad.csv=1"}, "--scenario needs --economy"),
    ],
)
def test_a_mistake_is_named(run, settings, said):
    with pytest.raises(InputError, match=re.escape(said)):
        engine.ecl(run, **TERMS | QUICK | settings)


def test_the_lending_club_loans_of_2011(real_data):
    reading = {"originated": "issued", "closed": "repaid", "as_of": "2016-12", "policy": "static", "detectors": "none"}
    run = engine.run(real_data("lending_club.csv.gz"), **reading)
    result = engine.ecl(run, exposure="loan_amnt", term="term", rate="int_rate", as_of="2011-12", **QUICK)
    loans = result.loans.join(run.loans.select("loan_id", bad=pl.col("defaulted").is_not_null()), on="loan_id")
    assert loans.height == 33_627
    assert loans["pd_lifetime"].sum() == pytest.approx(loans["bad"].sum(), rel=0.12)
    assert gini(loans["bad"], loans["pd_lifetime"]) >= 0.41


def test_the_curves_do_not_learn_from_a_borrowers_id(loans, result):
    run = engine.run(
        loans.with_columns(customer=pl.col("grade") + pl.col("term").cast(str)), **RUN, borrower="customer"
    )
    assert_frame_equal(engine.ecl(run, **TERMS).loans["loan_id", "pd_lifetime"], result.loans["loan_id", "pd_lifetime"])
