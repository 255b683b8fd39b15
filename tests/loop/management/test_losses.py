from datetime import date

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import engine
from connectors.errors import InputError
from engine.core.settings.lgd import LossSettings
from engine.models.loss.model import fit_lgd
from engine.store.session import Session

SETTINGS = {"horizon": 6, "start": "2011-07", "as_of": "2014-01-01", "lgd_learner": "linear", "report": False}
# The losses here follow from `cover` alone, which would look like a leak.
SETTINGS |= {"accept": "cover"}
STM = SETTINGS | {"policy": "stm", "window": 6, "every": 6, "trigger": "schedule"}


@pytest.fixture(scope="module")
def book():
    """Four years of loans. Workouts take three months, and lose 0.3 more from 2012 on."""
    random, loans = np.random.default_rng(0), 6000
    risk, cover = random.normal(size=loans), random.random(loans)
    originated = np.datetime64("2010-01-01") + np.sort(random.integers(0, 4 * 365, loans))
    defaulted = originated + random.integers(20, 170, loans)
    bad = pl.Series(risk + random.logistic(size=loans) > 2)
    return pl.DataFrame(
        {"originated": originated, "risk": risk, "cover": cover, "amount": random.integers(1, 100, loans) * 1000}
    ).with_columns(
        loan_id=pl.int_range(loans).cast(str).str.zfill(4),
        defaulted=pl.when(bad).then(pl.Series(defaulted)),
        resolved=pl.when(bad).then(pl.Series(defaulted + 90)),
        lgd=pl.when(bad).then(pl.Series(0.6 - cover / 2 + 0.3 * (defaulted + 90 >= np.datetime64("2012-01-01")))),
    )


def scores(run):
    return run.scores.sort("loan_id")


@pytest.mark.parametrize(
    ("policy", "low", "high"), [("static", 0.33, 0.37), ("stm", 0.63, 0.67), ("ltm", 0.4, 0.55), ("hybrid", 0.4, 0.67)]
)
def test_the_lgd_model_follows_the_policy(book, policy, low, high):
    scored = scores(engine.run(book, **(STM if policy == "stm" else SETTINGS | {"policy": policy}), exposure="amount"))
    assert low < scored.filter(pl.col("originated") >= date(2013, 7, 1))["lgd"].mean() < high
    amount = scored.join(book, on="loan_id", maintain_order="left")["amount"]
    assert_allclose(scored["expected_loss"], scored["pd"] * scored["lgd"] * amount)


def test_the_model_is_the_one_that_its_window_of_ended_workouts_gives(book):
    scored = scores(engine.run(book, **STM)).filter(pl.col("originated").dt.truncate("1mo") == date(2012, 7, 1))
    ended = book.filter(pl.col("resolved").is_between(date(2012, 1, 1), date(2012, 6, 30)))
    model = fit_lgd(ended["amount", "cover", "risk"], ended["lgd"], None, LossSettings(lgd_learner="linear"), 0)
    assert_allclose(scored["lgd"], model.predict(scored.join(book, on="loan_id", maintain_order="left")), atol=1e-5)
    assert_allclose(scored["expected_loss"], scored["pd"] * scored["lgd"])


@pytest.mark.parametrize("lag", [{}, {"workout": 3}])
def test_a_loss_changes_nothing_until_its_workout_has_ended(book, lag):
    day = date(2012, 7, 1)
    if lag:
        book = book.drop("resolved")
    ends = pl.col("defaulted").dt.offset_by("3mo") if lag else pl.col("resolved")
    altered = book.with_columns(lgd=pl.when(ends >= day).then(0.0).otherwise("lgd"))
    one, other = (scores(engine.run(table, **STM, **lag)) for table in (book, altered))
    before_next_rebuild = pl.col("originated") < date(2013, 1, 1)
    assert_frame_equal(one.filter(before_next_rebuild), other.filter(before_next_rebuild), check_exact=True)
    assert other.filter(~before_next_rebuild)["lgd"].max() == 0


def test_a_half_life_favours_recent_workouts(book):
    scored = scores(engine.run(book, **SETTINGS, policy="ltm", lgd_half_life=2))
    assert scored.filter(pl.col("originated") >= date(2013, 7, 1))["lgd"].mean() == pytest.approx(0.65, abs=0.02)


def test_row_order_and_a_crash_change_nothing(book, tmp_path, monkeypatch):
    settings = STM | {"lgd_learner": "lightgbm", "lgd_ensemble": "kmeans-distance"}
    expected, shuffled = scores(engine.run(book, **settings)), book.sample(fraction=1, shuffle=True, seed=0)
    advance = Session.advance

    def crashing(session, month):
        if month == date(2012, 10, 1):
            raise KeyboardInterrupt
        return advance(session, month)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("engine.commands.run.replaying._CHECKPOINT_LOANS", 1000)
        patch.setattr(Session, "advance", crashing)
        engine.run(shuffled, **settings, out=tmp_path)
    assert any('"kind":"lgd"' in path.read_text() for path in (tmp_path / "models").iterdir())
    assert_frame_equal(scores(engine.run(shuffled, **settings, out=tmp_path)), expected, check_exact=True)


def test_loans_get_no_lgd_until_enough_workouts_have_ended(book):
    run = engine.run(book.with_columns(pl.col("resolved").dt.offset_by("18mo")), **STM)
    assert scores(run).head(10)["lgd"].null_count() == 10
    assert scores(run).tail(10)["lgd"].null_count() == 0


def test_losses_in_percent_stop_the_run(book):
    with pytest.raises(InputError, match="looks like a percentage"):
        engine.run(book.with_columns(pl.col("lgd") * 100), **STM)


def test_the_lgd_model_does_not_learn_from_a_borrowers_id(book):
    with_id = engine.run(book.with_columns(customer=(pl.col("cover") * 1e6).cast(int)), **STM, borrower="customer")
    assert_frame_equal(scores(with_id)["loan_id", "lgd"], scores(engine.run(book, **STM))["loan_id", "lgd"])
