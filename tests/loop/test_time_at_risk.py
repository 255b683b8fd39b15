"""A loan counts for as long as it was seen: in training, metrics, reports, validation, drift tests and alarms."""

import shutil
from dataclasses import replace
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

import engine
from connectors.errors import InputError
from engine.commands.report.digest import digest
from engine.commands.report.over_time import vintage_curves
from engine.commands.report.periods import by_year, young_loans
from engine.commands.sources import open_source
from engine.commands.validate.labelled import read_labelled
from engine.commands.validate.settings import ComparisonSettings
from engine.core.dates import MONTH, Horizon, dates
from engine.core.outcomes import CENSORED, DEFAULTED, LEFT_OUT, NOT_YET, REPAID, Outcomes
from engine.core.settings.run import RunSettings
from engine.loop.book.sampling import draw
from engine.loop.book.vintages import Vintages
from engine.loop.loop import Loop
from engine.stats.incidence import Incidence, counts_by_age
from engine.stats.logistic import Likelihood, log_odds
from engine.store.reader import RunReader
from policies import Keep, Policy, Window
from tests.books import as_events, assert_same_run, decisions
from tests.stored.write import RUN

NEVER, END = 999, date(2004, 12, 31)
QUICK = {"as_of": END, "entered": "entered", "report": False}


@cache
def histories(per_month=700, months=60):
    """Ages in months. Defaults come late and repayments early, which is when repayment matters most."""
    random = np.random.default_rng(0)
    month = np.repeat(np.arange(months), per_month)
    x = random.normal(size=len(month)).round(1)
    pd, luck, age = 1 / (1 + np.exp(2 - 0.8 * x)), random.random((4, len(x))), random.integers(1, 13, (4, len(x)))
    return pl.DataFrame({"month": month, "x": x, "pd": pd}).with_columns(
        default=np.where(luck[0] < pd, np.maximum(age[0], 3), NEVER),
        repay=np.where((luck[0] >= pd) & (luck[1] < 0.5), age[1], NEVER),
        sale=np.where(luck[2] < 0.6, age[2], NEVER),
        entry=np.where(luck[3] < 0.6, age[3] // 2, 0),
    )


def seen(sold=False, late=False, **size):
    """What a lender would have on record of them, dated at month ends."""
    sale, entry = pl.col("sale") if sold is True else sold if sold is not False else NEVER, pl.col("entry") * late
    loans = histories(**size).with_row_index("loan_id").with_columns(sale=sale, entry=entry)
    loans = loans.with_columns(left=pl.min_horizontal("default", "repay", "sale"))
    way = pl.when(pl.col("left") > 12).then(0).when(pl.col("left") == pl.col("default")).then(1)
    way = way.when(pl.col("left") == pl.col("repay")).then(2).otherwise(0)
    return loans.with_columns(way=way).filter(pl.col("left") > pl.col("entry"))


def table(loans):
    def day(age):
        month = pl.col("month") + age
        return pl.date(2000 + month // 12, month % 12 + 1, 1).dt.month_end()

    def ended(way):
        return pl.when(pl.col("way") == way, pl.col("left") < NEVER).then(day(pl.col("left")))

    dates = {"defaulted": ended(1), "closed": ended(2), "censored": ended(0), "entered": day(pl.col("entry"))}
    return loans.select("loan_id", "x", originated=day(0), **dates)


@cache
def run(sold=False, late=False, policy="ltm"):
    return engine.run(table(seen(sold, late)), policy=policy, **QUICK)


def of_year(loans, year):
    return loans.filter(pl.col("month") // 12 == year - 2000)


def aalen_johansen(loans):
    """By statsmodels, at each month of age."""
    left, way, ages = loans["left"].to_numpy().clip(0, 13), loans["way"].to_numpy(), np.arange(13)
    if not loans["entry"].max():
        fit = CumIncidenceRight(left, way)
        return np.r_[0, fit.cinc[0]][np.searchsorted(fit.times, ages, side="right")]

    # Its estimate of cumulative incidence takes no late entry, but its Kaplan-Meier estimate does.
    def surviving(event):
        fit = SurvfuncRight(left, event, entry=loans["entry"].to_numpy() + 0.5)
        return np.r_[1, fit.surv_prob][np.searchsorted(fit.surv_times, ages, side="right")]

    still_open, unless_default = surviving(way > 0), surviving(way == 1)
    return np.r_[0, np.cumsum(still_open[:-1] * (1 - unless_default[1:] / unless_default[:-1]))]


def test_how_each_loan_left():
    never = 2**30
    cases = [  # entered, defaulted, closed, censored, set aside; then the way out, and the age
        (0, 50, 50, never, never, DEFAULTED, 50),
        (0, 94, never, never, never, NOT_YET, 93),
        (0, never, 40, 60, never, REPAID, 40),
        (0, never, 40, 40, never, CENSORED, 40),
        (0, never, never, 93, never, NOT_YET, 93),
        (0, 70, never, 40, never, DEFAULTED, 70),
        (0, never, never, 0, never, LEFT_OUT, 0),
        (0, never, never, never, 20, LEFT_OUT, 93),
        (10, 11, never, never, never, DEFAULTED, 11),
        (10, 10, never, never, never, LEFT_OUT, 93),
        (93, never, never, never, never, LEFT_OUT, 93),
    ]
    *days, ways, ages = np.array(cases, np.int32).T
    book = dict(zip(("entered", "defaulted", "closed", "censored", "set_aside"), days, strict=True))
    outcomes = Outcomes(book | {"originated": np.zeros(len(cases), np.int32)}, Horizon(3))
    assert (outcomes.exit.tolist(), outcomes.left.tolist()) == (ways.tolist(), ages.tolist())


every_kind = pytest.mark.parametrize(("sold", "late"), [(True, False), (False, True), (True, True)])


@every_kind
def test_the_closing_table_and_the_report_give_aalen_johansens_rates(sold, late):
    book = digest(RunReader(run(sold, late).folder))
    for row in run(sold, late).vintages.filter(pl.col("year").is_in([2002, 2003])).to_dicts():
        loans = of_year(seen(sold, late), row["year"])
        curve, test = aalen_johansen(loans), by_year(book)[row["year"]].test
        assert row["measured"] == test.overall.loans == loans.height
        assert [row["actual"], test.overall.observed] == pytest.approx([curve[-1]] * 2, rel=1e-9)
        assert (test.gini, test.overall.predicted) == pytest.approx((row["gini"], row["predicted"]), rel=1e-4)
        assert vintage_curves(book, 12)[row["year"]] == pytest.approx(curve, rel=1e-9)
    young = young_loans(book)[1]
    assert young.low < young.predicted < young.high


@every_kind
def test_pds_and_metrics_are_those_of_the_whole_book_and_no_alarm_is_raised(sold, late):
    whole, part = run(), run(sold, late)
    pds = whole.scores.join(part.scores, on="loan_id")
    assert pds["pd_right"].mean() == pytest.approx(pds["pd"].mean(), rel=0.03)
    for name in ("actual", "gini", "log_loss"):
        assert part.vintages[name].mean() == pytest.approx(whole.vintages[name].mean(), rel=0.05)
    assert not decisions(part, "alarm") and not part.totals["late"]


class Idle(Policy):
    def decide(self, view):
        return Keep()


@every_kind
def test_samples_and_risk_sets_hold_the_true_default_rate_young_loans_included(sold, late):
    settings, loans = RunSettings.load(**QUICK | {"as_of": "2001-12-31"}), seen(sold, late, per_month=6_000, months=24)
    loop = Loop(settings, Idle())
    for month, events in open_source(table(loans), settings).batches():
        loop.advance(month)
        loop.accept(events)
    loop.finish(settings.as_of)
    vintages, truth = Vintages(loop.ledger, date(2002, 1, 1)), histories(per_month=6_000, months=24)["pd"].mean()
    drawn = draw(vintages, Window(date(2000, 1, 1), date(2002, 1, 1)), goods=10**6)
    sample, weight = drawn.sample, drawn.sample.mature_weight()
    assert [sample.default_rate, weight[sample.bad].sum() / weight.sum()] == pytest.approx([truth] * 2, rel=0.025)
    assert (
        abs(Likelihood(sample).calibrate(log_odds(1 / (1 + np.exp(2 - 0.8 * sample.features["x"].to_numpy()))))) < 0.04
    )
    assert vintages.long_run_rate == pytest.approx(aalen_johansen(of_year(loans, 2000))[-1])

    entry, exit, bad, each = vintages.at_risk(drawn.rows)
    hazards = [
        (bad & (exit == age)).sum() / each[(entry < age) & (age <= exit)].sum() for age in MONTH * np.arange(1, 13)
    ]
    assert 1 - np.prod(1 - np.array(hazards)) == pytest.approx(truth, rel=0.025)


def test_selling_the_risky_loans_does_not_make_defaults_look_early():
    loans = seen(pl.when(pl.col("x") > 0).then("sale").otherwise(NEVER))
    days = {
        name: np.where(loans["way"] == way, loans["left"] * MONTH, 2**30)
        for way, name in enumerate(("censored", "defaulted", "closed"))
    }
    outcomes = Outcomes(days | {"originated": np.zeros(loans.height, np.int32)}, Horizon(12))
    plain, allowing = (
        Incidence(counts_by_age(outcomes, np.ones(loans.height), pd=pd)).rate for pd in (None, loans["pd"].to_numpy())
    )
    truth = (loans["default"] < NEVER).mean()
    assert plain < 0.94 * truth and allowing == pytest.approx(truth, rel=0.025)


def test_a_book_sold_whole_raises_no_alarm_and_borrows_the_ages_that_it_did_not_reach():
    sale = pl.when(pl.col("month").is_between(36, 47)).then(6).otherwise(NEVER)
    sold = engine.run(table(seen(sale)), policy="ltm", **QUICK)
    actual = (each.vintages.filter(year=2003)["actual"].item() for each in (sold, run()))
    assert next(actual) == pytest.approx(next(actual), rel=0.07) and not decisions(sold, "alarm")


def test_nothing_is_known_of_a_late_loan_before_it_enters():
    loans, day = table(seen(True, True)), date(2002, 6, 30)
    known = engine.run(loans.filter(pl.col("entered") <= day), policy="ltm", **QUICK | {"as_of": day})
    whole = run(True, True).scores.join(known.scores, on="loan_id", how="semi")
    assert known.scores.height > 1_000 and known.scores.equals(whole)


def test_a_run_that_stops_and_goes_on_equals_an_unbroken_one(tmp_path):
    loans, settings = table(seen(True, True, per_month=200)), {"policy": "stm", "young_loans": True, "every": 4} | QUICK
    engine.run(loans, out=tmp_path, **settings | {"as_of": "2002-08-15"})
    resumed, unbroken = engine.run(loans, warm_start=tmp_path, **settings), engine.run(loans.reverse(), **settings)
    assert_same_run(resumed, unbroken)
    assert_frame_equal(resumed.vintages, unbroken.vintages)
    assert not resumed.totals["rejected"]
    assert (
        resumed.loans["entered"].count()
        == loans.filter(pl.col("entered") > pl.col("originated"), pl.col("entered") <= END).height
    )


def test_a_table_of_events_says_the_same():
    loans = table(seen(late=True, per_month=200))
    events = as_events(
        loans.drop("censored").with_columns(resolved=pl.lit(None, pl.Date), lgd=pl.lit(None, pl.Float64))
    )
    assert_same_run(*(engine.run(each, policy="static", **QUICK) for each in (loans, events)))


def test_an_entry_before_origination_is_refused():
    loans = table(seen(per_month=20)).with_columns(entered=pl.col("originated").dt.offset_by("-1d"))
    with pytest.raises(InputError, match="'entered' is before 'originated'"):
        engine.run(loans, **QUICK)


def test_a_comparison_gives_the_runs_figures():
    settings = {"policies": "ltm", "outcome_months": "6", "as_of": END, "entered": "entered"}
    years = engine.compare(table(seen(True, True)), **settings).vintages.filter(year=2002)
    own, curve = run(True, True).vintages.filter(year=2002), aalen_johansen(of_year(seen(True, True), 2002))
    assert years["actual"].to_list() == pytest.approx([curve[6], curve[12]])
    assert years.filter(outcome_months=12)["gini"].item() == pytest.approx(own["gini"].item())


def test_validation_and_drift_tests_count_time_at_risk():
    loans = table(seen(True, True))
    sample = read_labelled(loans, ComparisonSettings.load(as_of=END, entered="entered")).sample
    assert sample.default_rate == pytest.approx(histories()["pd"].mean(), rel=0.03)
    before, now = (table(of_year(each, 2001)) for each in (seen(), seen(True, True)))
    found = engine.check_drift(before, now, as_of=END, entered="entered").latest
    assert not found.kinds and found.outcome[0].detail.endswith(
        f"{aalen_johansen(of_year(seen(True, True), 2001))[-1]:.2%}"
    )


def test_an_empty_flag_is_neither_good_nor_bad():
    loans = seen(per_month=200).with_columns(
        bad=pl.when(pl.col("sale") == NEVER, pl.col("entry") == 0).then(pl.col("way") == 1)
    )
    flagged = table(loans).select("loan_id", "x", "originated", bad=loans["bad"])
    row = engine.run(flagged, policy="ltm", bad="bad").vintages.filter(year=2003)
    assert row["actual"].item() == pytest.approx(of_year(loans, 2003)["bad"].mean())


@pytest.mark.parametrize("horizon", [6, 11])
def test_a_default_on_the_last_month_end_counts_unless_the_first_rules_are_asked_for(horizon):
    loans = seen(per_month=100).with_columns(left=pl.when(way=1).then(horizon).otherwise("left"))
    new, old = (
        engine.run(table(loans), policy="static", horizon=horizon, outcome_rules=rules, **QUICK) for rules in (2, 1)
    )
    rate = (of_year(loans, 2003)["way"] == 1).mean()
    assert old.vintages.filter(year=2003)["actual"].item() < 0.8 * rate
    assert new.vintages.filter(year=2003)["actual"].item() == pytest.approx(rate)


def test_a_released_run_keeps_its_rules_when_it_goes_on(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parents[1] / "stored" / "0.1", tmp_path / "stored"))
    resumed = engine.run("loans.parquet", out="interrupted", **RUN | {"report": False})
    assert resumed.settings["outcome_rules"] == 1
    with pytest.raises(InputError, match="--outcome-rules was 1"):
        engine.run("loans.parquet", warm_start="finished", outcome_rules=2, **RUN)


def test_a_censoring_that_became_known_later_counts_from_the_day_last_seen():
    loans = table(seen(True, per_month=200))
    settings, loop = RunSettings.load(), Loop(RunSettings.load(), Idle())
    events = open_source(loans.drop("entered"), settings).preview()
    later = pl.col("type") == "censored"
    outcomes = events.outcomes.with_columns(
        date=pl.when(later).then(pl.col("date").dt.offset_by("70d")).otherwise("date"), value=pl.when(later).then(70.0)
    )
    loop.accept(replace(events, outcomes=outcomes))
    loop.finish(date(2010, 1, 1))
    assert sorted(dates(loop.ledger["censored"]).drop_nulls()) == sorted(loans["censored"].drop_nulls())
    assert not loop.totals()["late"]


def test_a_book_that_comes_into_view_on_one_day_learns_its_first_months_from_the_young_loans():
    entry = (18 - pl.col("month")).clip(0)
    loans = seen(per_month=5_000, months=24).with_columns(entry=entry).filter(pl.col("left") > entry)
    scores = engine.run(table(loans), policy="static", start="2001-12", **QUICK | {"as_of": "2001-12-31"}).scores
    assert scores["pd"].mean() == pytest.approx(histories()["pd"].mean(), rel=0.1)
