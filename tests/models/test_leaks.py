import numpy as np
import polars as pl
import pytest

import engine
from connectors.errors import InputError
from engine.models.ids_and_dates import id_or_date
from engine.models.leaks import find_leaks
from engine.models.loss.leaks import find_loss_leaks
from replay.recoveries import simulate_recoveries
from tests.books import logistic, plain_book

RANDOM, SIZE = np.random.default_rng(0), 600
LGD, BALANCE, COSTS = RANDOM.beta(2, 2, SIZE), RANDOM.lognormal(11, 0.8, SIZE).round(), RANDOM.uniform(0, 0.5, SIZE)
HONEST = pl.DataFrame(
    {"balance": BALANCE, "income": RANDOM.lognormal(10, 1, SIZE), "ltv": LGD + RANDOM.normal(0, 0.15, SIZE)}
)
DAYS = pl.Series(np.datetime64("2005-01-01") + RANDOM.integers(0, 2000, SIZE))


@pytest.mark.parametrize(
    "leaks",
    [
        {"a": BALANCE * (1 - LGD)},
        {"a": BALANCE * LGD / 1000, "b": BALANCE * (1 - LGD)},
        {"a": BALANCE * (1 - LGD) * (1 + COSTS), "b": BALANCE * (1 - LGD) * COSTS},
        {"a": np.where(np.arange(SIZE) % 200, BALANCE * LGD, 1e9)},
        {"recoveries": BALANCE * (1 - LGD + COSTS)},
        {"a": np.exp(-3 * LGD)},
        {"a": (LGD * 10).astype(int).astype(str)},
        {"cured": np.where(LGD < 0.4, "Y", "N")},
    ],
    ids=["amount", "two amounts", "gross and costs", "slips", "by name", "a rate", "a band", "a flag by name"],
)
def test_what_the_workout_filled_in_is_found(leaks):
    features = HONEST.with_columns(pl.Series(*each) for each in leaks.items()).cast({pl.String: pl.Categorical})
    assert find_loss_leaks(features, LGD).keys() == leaks.keys()


def test_honest_features_are_not():
    for seed, size in enumerate([30, 45, 60, 100, 300, 3000]):
        loans = simulate_recoveries(size, 1, seed=seed).source
        assert not find_loss_leaks(loans.drop("lgd"), loans["lgd"].to_numpy())
    assert not find_loss_leaks(pl.from_numpy(RANDOM.lognormal(size=(60, 60))), LGD[:60])


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("LoanNr_ChkDgt", RANDOM.integers(10**9, size=SIZE), ("an id", True)),
        ("customer_id", RANDOM.integers(1000, size=SIZE).astype(str), ("an id", True)),
        ("v1", RANDOM.permutation(SIZE), ("an id", False)),
        ("v1", DAYS.dt.strftime("%Y%m%d").cast(int), ("a date", True)),
        ("v1", DAYS.dt.strftime("%Y%m").cast(float), ("a date", True)),
        ("v1", DAYS.cast(pl.String), ("a date", True)),
        ("funding_dt", DAYS.to_physical() + 3653, ("a date", True)),
        ("approvalfy", DAYS.dt.year(), ("a date", True)),
        ("earliest_cr_line", DAYS.to_physical() * 9 % 20_000 - 5_000, ("a date", True)),
        ("paid_to_date", DAYS.to_physical(), None),
        ("consolidated_debt", DAYS.to_physical(), None),
        ("year_built", DAYS.dt.year(), None),
        ("branch_id", RANDOM.integers(40, size=SIZE), None),
        ("income", DAYS.to_physical() + 25569, None),
        ("amount_paid", BALANCE, None),
    ],
)
def test_ids_and_dates(name, values, expected):
    assert id_or_date(pl.Series(name, values)) == expected


def test_a_run_stops_at_a_date_that_predicts_and_warns_of_an_id_that_does_not(caplog):
    loans = plain_book(lambda x, month: 0.03 + month / 100, per_month=60, months=30)
    quick = {"policy": "static", "detectors": "none"}
    dated = loans.with_columns(month=pl.col("originated").dt.strftime("%Y%m").cast(int))
    with pytest.raises(InputError, match=r"'month': it is a date.*--ignore month"):
        engine.run(dated, **quick)
    engine.run(dated.with_columns(app_id=pl.int_range(pl.len()).shuffle(0)), accept="month", **quick)
    assert "'app_id' seems to be an id" in caplog.text and "'month'" not in caplog.text


def test_a_flag_of_defaults_that_lack_a_date_stops_a_run():
    loans = plain_book(logistic(-1.5), per_month=40, months=30)
    loans = loans.with_columns(
        bad_flag=pl.col("defaulted").is_not_null(), defaulted=pl.when(pl.int_range(pl.len()) % 2 == 0).then("defaulted")
    )
    with pytest.raises(InputError, match="'bad_flag': it marks 100% of the defaults"):
        engine.run(loans)


def test_a_runs_loss_model_is_guarded():
    loans = plain_book(logistic(-1), per_month=20, months=30).with_columns(
        balance=BALANCE, back=BALANCE * (1 - LGD), lgd=pl.when(pl.col("defaulted").is_not_null()).then(LGD)
    )
    with pytest.raises(InputError, match="'back': as a share of 'balance'"):
        engine.run(loans, lgd_learner="linear")


def test_one_heavy_default_with_a_value_of_its_own_is_no_leak():
    features = pl.DataFrame({"branch": [*"abcde" * 105, "rare"]}).cast(pl.Categorical)
    bad, weight = np.arange(526) >= 500, np.r_[np.full(525, 0.1), 1.0]
    assert find_leaks(features, bad, weight) == {}
