from datetime import date, timedelta

import numpy as np
import orjson
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.model_selection import TimeSeriesSplit

from engine.commands.lgd.comparison import forward_folds, paired_change, predict_folds
from engine.commands.lgd.reading import read_defaults
from engine.core.settings.lgd import CompareSettings
from engine.models.loss.catalogue import make_estimator
from engine.recovery import compare_lgd
from replay.recoveries import simulate_recoveries


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days, random = pl.date_range(date(2015, 1, 1), date(2019, 12, 31), "6d", eager=True)[:300], np.random.default_rng(0)
    loans = simulate_recoveries(300, 1, features="larger").source.with_columns(
        loan_id=pl.int_range(300).cast(str).str.zfill(4),
        defaulted=days,
        originated=days - pl.Series(random.integers(100, 900, 300)) * timedelta(days=1),
    )
    loans.write_csv("defaults.csv")
    return loans


def history_of(table, **settings):
    return read_defaults(table, CompareSettings.load(**settings), dated=True)


def test_folds_are_scikit_learns_where_dates_are_distinct(table):
    for ours, theirs in zip(
        forward_folds(history_of(table[:293]), 5), TimeSeriesSplit(5).split(range(293)), strict=True
    ):
        assert_array_equal(ours[0], theirs[0])
        assert_array_equal(ours[1], theirs[1])


def test_a_fold_learns_only_from_workouts_that_ended_before_it(table):
    monthly = table.with_columns(pl.col("defaulted").dt.truncate("1mo"))
    history = history_of(monthly.with_columns(resolved=pl.col("defaulted").dt.offset_by("5mo")))
    for training, test in forward_folds(history, 3):
        gap = history.defaulted[test].min().astype("datetime64[M]") - history.defaulted[training].max().astype(
            "datetime64[M]"
        )
        assert gap.astype(int) == 6


def test_later_losses_change_no_prediction(table):
    settings = CompareSettings.load(learners="linear", members=3, folds=2)
    altered = table.with_columns(lgd=pl.when(pl.int_range(300) < 100).then("lgd").otherwise(0.0))
    one, other = (predict_folds(h, forward_folds(h, 2), settings) for h in map(history_of, (table, altered)))
    assert len(one) == 8
    for candidate in one:
        assert_array_equal(one[candidate][0], other[candidate][0])
        assert not np.allclose(one[candidate][1], other[candidate][1])


def test_shared_members_give_what_separate_fits_give(table):
    settings, history = CompareSettings.load(learners="lightgbm", members=3), history_of(table)
    folds, loans = forward_folds(history, 1), history.loans
    past, future = loans.take(folds[0][0]), loans.features[folds[0][1]]
    by_fold = predict_folds(history, folds, settings)
    for name in ("bagging-distance", "meta-des", "feature-range"):
        separate = make_estimator("lightgbm", name, settings, 0).fit(past.features, past.lgd, past.weight)
        assert_array_equal(by_fold["lightgbm", name][0], separate.predict(future))


def test_the_paired_interval_is_the_t_interval_of_the_monthly_means():
    losses, month = np.random.default_rng(0).random(60), np.repeat(np.arange(12), 5).astype("datetime64[M]")
    paired = paired_change(losses, np.full(60, 0.5), np.ones(60), month)
    expected = stats.ttest_1samp(losses.reshape(12, 5).mean(axis=1) / 0.5 - 1, 0).confidence_interval()
    assert_allclose([paired["low"], paired["high"]], expected)


def test_compare_ranks_and_ignores_the_order_of_rows(cli, table):
    flags = "--learners", "linear,lightgbm", "--ensembles", "bagging", "--members", 2, "--folds", 2
    found = orjson.loads(cli("lgd", "compare", "defaults.csv", *flags, "--json").stdout)
    assert [row["learner"] for row in found["results"]][-1] == "training mean"
    assert found["results"][-1]["against_reference"]["low"] > 0
    shuffled = table.sample(fraction=1, shuffle=True, seed=0)
    assert compare_lgd(shuffled, learners="linear,lightgbm", ensembles="bagging", members=2, folds=2) == found
    assert "MSE against lightgbm" in cli("lgd", "defaults.csv", *flags).stdout


def test_every_row_is_accounted_for(cli, table):
    row = pl.int_range(300)
    table.with_columns(
        lgd=pl.when(row < 10).then(None).when(row == 10).then(1.3).when(row == 11).then(-0.1).otherwise("lgd"),
        defaulted=pl.when(row == 20).then(None).when(row == 21).then(date(1990, 1, 1)).otherwise("defaulted"),
        w=pl.when(row == 22).then(-1).otherwise(2),
    ).write_csv("defaults.csv")
    result = cli("lgd", "fit", "defaults.csv", "--weight", "w")
    assert "300 rows: 287 used, 10 with no ended workout or no weight, 3 rejected" in result.stdout
    assert "1 up to 0, 1 down to 1" in result.stdout
    assert all(f"row {position}, is left out" in result.stderr for position in (22, 23, 24))


def test_fit_then_apply(cli, table):
    table.rename({"defaulted": "Charged Off"}).write_csv("defaults.csv")
    flags = "--defaulted", "charged_off", "--lgd-learner", "linear", "--lgd-ensemble", "feature-range"
    card = orjson.loads(cli("lgd", "fit", "defaults.csv", *flags, "--json").stdout)
    assert card["features"] == sorted(
        {*table.columns, "age_at_default"} - {"loan_id", "lgd", "originated", "defaulted"}
    )
    summary = orjson.loads(cli("lgd", "apply", "lgd_model.json", "defaults.csv", "--out", "o.parquet", "--json").stdout)
    written = pl.read_parquet("o.parquet")
    assert written["loan_id"].equals(table["loan_id"])
    assert summary["mse"] == pytest.approx(((written["lgd"] - table["lgd"]) ** 2).mean())
    assert summary["mse"] < 0.7 * table["lgd"].var()


def test_loans_that_have_not_defaulted_need_a_date_or_a_model_without_age(cli, table):
    table.drop("defaulted", "lgd").write_csv("open.csv")
    cli("lgd", "fit", "defaults.csv")
    assert "--default-on DATE" in cli("lgd", "apply", "lgd_model.json", "open.csv").stderr
    assert "Wrote 300" in cli("lgd", "apply", "lgd_model.json", "open.csv", "--default-on", "2020-06-30").stdout
    cli("lgd", "fit", "defaults.csv", "--no-age")
    assert "Wrote 300" in cli("lgd", "apply", "lgd_model.json", "open.csv").stdout
    assert "would overwrite" in cli("lgd", "apply", "lgd_model.json", "open.csv", "--out", "open.csv").stderr


def test_apply_measures_no_error_against_losses_in_percent(cli, table):
    cli("lgd", "fit", "defaults.csv", "--lgd-learner", "linear")
    table.with_columns(lgd=pl.when(pl.int_range(300) < 30).then(100 * pl.col("lgd"))).write_csv("later.csv")
    assert "looks like a percentage" in cli("lgd", "apply", "lgd_model.json", "later.csv").stderr


def test_recent_workouts_and_the_calendar_follow_a_change(cli, table):
    table.with_columns(lgd=pl.when(pl.col("defaulted").dt.year() < 2019).then(0.2).otherwise(0.8)).write_csv("d.csv")
    table.drop("defaulted").write_csv("open.csv")

    def predicted(*flags):
        cli("lgd", "fit", "d.csv", "--no-age", *flags)
        result = cli("lgd", "apply", "lgd_model.json", "open.csv", "--default-on", "2020-06-30", "--json")
        return orjson.loads(result.stdout)["mean_lgd"]

    assert predicted() == pytest.approx(0.32, abs=0.02)
    # The last 12 of 60 months hold 3/4 of the weight at a half-life of 6.
    assert predicted("--lgd-half-life", 6, "--lgd-learner", "linear") == pytest.approx(0.2 + 0.6 * 0.75, abs=0.04)
    assert predicted("--calendar") > 0.65


def test_a_workout_lag_delays_the_losses(table):
    training, test = forward_folds(history_of(table, workout=12), 1)[0]
    assert test[0] - training[-1] == 61  # a default every six days


@pytest.mark.parametrize("command", ["lgd compare", "lgd fit", "transfer fit"])
def test_a_column_from_the_workout_stops_every_fit(cli, table, command):
    table.with_columns(recovered=1000 * (1 - pl.col("lgd"))).write_csv("defaults.csv")
    result = cli(*command.split(), "defaults.csv")
    assert result.exit_code == 2 and "'recovered': it all but gives the loss away" in result.stderr
    assert cli("lgd", "fit", "defaults.csv", "--accept", "recovered", "--lgd-learner", "linear").exit_code == 0


def test_a_loan_may_default_twice_but_a_default_counts_once(table):
    again = table[:100].with_columns(pl.col("defaulted") + timedelta(400))
    account = history_of(pl.concat([table, again, table[:3]])).account
    assert (account["used"], len(account["rejected"])) == (400, 3)


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        (lambda t: t.with_columns(pl.col("lgd") * 100), [], "looks like a percentage"),
        (lambda t: t.drop("defaulted"), [], "Name its column with --defaulted"),
        (lambda t: t.rename({"lgd": "loss"}), [], "no column 'lgd'"),
        (lambda t: t.with_columns(lgd=None), [], "holds no losses"),
        (lambda t: t[:30], [], "Lower --folds"),
        (lambda t: t["defaulted", "lgd"], [], "no features"),
        (lambda t: t, ["--learners", "svm"], "--learners cannot be"),
        (lambda t: t, ["--resolved", "ended"], "no column 'ended'"),
    ],
)
def test_mistakes_are_named(cli, table, change, flags, message):
    change(table).write_csv("defaults.csv")
    result = cli("lgd", "defaults.csv", *flags)
    assert result.exit_code == 2
    assert message in result.stderr


def test_sba_charge_offs(real_data):
    columns = {"originated": "approved", "defaulted": "charged_off", "weight": "weight"}
    found = compare_lgd(real_data("sba_loans.csv.gz"), **columns, learners="lightgbm", ensembles="single")
    lightgbm, mean = (row["mse"] for row in found["results"])
    assert mean == pytest.approx(0.0699, abs=1e-4)
    assert lightgbm < 0.0470
