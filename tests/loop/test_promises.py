"""No look-ahead, and one result whatever the order and the batches."""

from datetime import date, timedelta
from functools import cache

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import engine
from connectors.events import Events
from engine.commands.run import replaying
from engine.commands.sources import open_source
from engine.core.settings.run import RunSettings
from engine.store.session import Session
from tests import discovery
from tests.books import END, as_events, assert_same_run, decisions, small_book

# Every policy is tried as it comes, unless it has settings here.
SETUPS = {each.__name__.lower(): {"policy": f"{each.__module__}:{each.__name__}"} for each in discovery.policies()} | {
    "stm": {"policy": "stm", "detectors": "psi,adwin,page-hinkley,kswin,early,ks"},
    "ltm": {"policy": "ltm", "young_loans": True, "approve": "auto"},
    "hybrid": {"policy": "hybrid", "every": 6},
    "weekly": {"policy": "stm", "tick": "week", "detectors": "early"},
}
every_setup = pytest.mark.parametrize("setup", SETUPS)
few = settings(max_examples=3)


@cache
def book():
    loans = small_book(years=4)
    return loans.with_columns(weight=pl.Series(np.random.default_rng(0).uniform(0.5, 3, loans.height)))


@cache
def whole(setup):
    return engine.run(book(), as_of=END, **SETUPS[setup])


def other_outcomes(loans, day, random):
    """The same loans, with every outcome after `day` drawn anew."""
    somewhen = pl.max_horizontal(pl.lit(day), "originated") + pl.Series(
        random.integers(1, 300, loans.height) * np.timedelta64(1, "D").astype("timedelta64[ms]")
    )

    def redrawn(name, share):
        own = pl.when(pl.Series(random.random(loans.height) < share)).then(somewhen.cast(pl.Date))
        return pl.when(pl.col(name) <= day).then(pl.col(name)).otherwise(own).alias(name)

    return loans.with_columns(
        redrawn("defaulted", 0.4), redrawn("closed", 0.2), pl.when(pl.col("resolved") <= day).then("resolved")
    )


def other_loans(loans, day, random):
    """Loans after `day` are changed or gone."""
    later = pl.col("originated") > day
    return loans.with_columns(
        credit_score=pl.when(later).then(900 - pl.col("credit_score") // 2).otherwise("credit_score"),
        state=pl.when(later).then(pl.lit("AA")).otherwise(pl.col("state").cast(pl.String)),
        weight=pl.when(later).then(50.0).otherwise("weight"),
    ).filter(~later | pl.Series(random.random(loans.height) < 0.5))


def scores_until(run, day):
    scores = run.scores.filter(pl.col("originated") <= day)
    assert scores["pd"].count() > 100
    return scores


def record_until(run, day):
    return [each for each in decisions(run) if each["date"] <= str(day)]


@every_setup
@few
@given(day=st.dates(date(2001, 2, 1), date(2002, 11, 30)), seed=st.integers(0, 99))
def test_nothing_after_a_day_changes_a_score_given_by_then(setup, day, seed):
    random = np.random.default_rng(seed)
    future = other_loans(other_outcomes(book(), day, random), day, random)
    changed = engine.run(future, as_of=day + timedelta(70), **SETUPS[setup])
    removed = engine.run(as_events(book()).filter(pl.col("date") <= day), **SETUPS[setup])
    for run in (changed, removed):
        assert scores_until(run, day).equals(scores_until(whole(setup), day))
    assert record_until(changed, day) == record_until(whole(setup), day)


@every_setup
def test_outcomes_before_a_day_do_change_the_scores_given_by_then(setup):
    """The scored loans are as they were, so only what was learnt can differ."""
    day = date(2001, 3, 31)
    changed = engine.run(
        other_outcomes(book(), date(2000, 9, 30), np.random.default_rng(0)), as_of=day, **SETUPS[setup]
    )
    one, other = scores_until(changed, day), scores_until(whole(setup), day)
    assert one["loan_id"].equals(other["loan_id"]) and (one["pd"] != other["pd"]).mean() > 0.9


def test_a_loop_that_peeks_at_the_coming_month_is_caught(monkeypatch):
    feed, day = replaying._feed, date(2002, 1, 10)

    def peeking(replay, months, session, progress):
        def outcomes_first():
            for month, events in months:
                session.loop.matcher.add(events.outcomes, events.outcome_arrays)
                session.loop.matcher.post(session.day)
                yield month, events

        feed(replay, outcomes_first(), session, progress)

    def future_shows():
        books = book(), other_outcomes(book(), day, np.random.default_rng(0))
        one, other = (engine.run(each, as_of=day + timedelta(70), **SETUPS["hybrid"]) for each in books)
        return not scores_until(one, day).equals(scores_until(other, day))

    assert not future_shows()
    monkeypatch.setattr(replaying, "_feed", peeking)
    assert future_shows()


@every_setup
def test_row_order_column_order_and_files_change_nothing(setup, tmp_path):
    shuffled = book().sample(fraction=1, shuffle=True, seed=1).select(book().columns[::-1])
    for number, part in enumerate(shuffled.iter_slices(3_000)):
        part.write_parquet(tmp_path / f"{number}.parquet")
    assert_same_run(whole(setup), engine.run(tmp_path, as_of=END, **SETUPS[setup]))


@every_setup
@settings(max_examples=2)
@given(seed=st.integers(0, 99))
def test_batches_of_any_size_in_any_order_change_nothing(setup, tmp_path_factory, seed):
    own = RunSettings.load(out=tmp_path_factory.mktemp("run"), as_of=END, **SETUPS[setup])
    random, months = np.random.default_rng(seed), list(open_source(book(), own).batches())
    with Session(own, {"name": "batches"}) as session:
        # Two months at a time, so that some events come before their tick, and some outcomes before their loan.
        for at in range(0, len(months), 2):
            session.advance(months[at][0])
            batches = [batch for _, events in months[at : at + 2] for batch in cut_up(events, random)]
            for number in random.permutation(len(batches)):
                session.accept(batches[number])
            if random.random() < 0.2:
                session.checkpoint(None)
        session.finish(END)
        session.checkpoint(None)
    assert_same_run(whole(setup), engine.open_run(own.out))
    assert engine.open_run(own.out).totals == whole(setup).totals


def cut_up(events, random):
    pieces = int(random.integers(1, 5))
    loans, outcomes = (
        np.array_split(random.permutation(frame.height), pieces) for frame in (events.loans, events.outcomes)
    )
    return [
        Events(events.loans[a], events.features[a], events.outcomes[b]) for a, b in zip(loans, outcomes, strict=True)
    ]


def test_a_row_per_event_and_a_csv_give_what_a_row_per_loan_does(tmp_path):
    as_events(book()).sample(fraction=1, shuffle=True, seed=0).write_csv(tmp_path / "events.csv")
    assert_same_run(whole("stm"), engine.run(tmp_path / "events.csv", as_of=END, **SETUPS["stm"]))
    assert_same_run(whole("stm"), engine.run(book().to_pandas(), as_of=END, **SETUPS["stm"]))


def test_loans_without_ids_do_not_depend_on_row_order():
    anonymous = book().drop("loan_id")
    one, other = (engine.run(each, policy="stm", as_of=END) for each in (anonymous, anonymous.reverse()))
    assert_same_run(one, other)
    assert one.scores["loan_id"].is_unique().all()
