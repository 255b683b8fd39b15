"""Protected columns, cut-offs and guards in the loop."""

from datetime import date

import polars as pl
import pytest

import engine
from connectors import InputError
from engine.commands.compare.settings import CompareSettings
from engine.commands.explain.lineage import lineage
from engine.store.session import Session
from tests.books import as_events, assert_same_run, decisions
from tests.commands.impact.books import two_groups

GUARDED = {"protected": "group", "ignore": "age", "cut_off_share": 0.7, "max_impact_drop": 0.05, "detectors": "none"}


@pytest.fixture(scope="module")
def held(tmp_path_factory):
    return engine.run(two_groups(True), out=tmp_path_factory.mktemp("held") / "run", report=False, **GUARDED)


@pytest.mark.parametrize("shape", ["loans", "no ids", "events"])
def test_scores_with_protected_equal_those_with_ignore(shape):
    book = two_groups(True, 150, 36).with_columns(
        age=pl.when(pl.col("x") < 2).then(pl.col("age")).otherwise(pl.lit("?"))
    )
    if shape == "events":
        book = as_events(book.with_columns(closed=pl.lit(None, pl.Date), resolved=pl.lit(None, pl.Date), lgd=0.5))
    book, common = book.drop("loan_id") if shape == "no ids" else book, {"policy": "stm", "detectors": "none"}
    assert_same_run(engine.run(book, protected="Group,age", **common), engine.run(book, ignore="group,age", **common))


def test_the_guard_holds_the_model_that_learns_a_proxy_and_none_on_a_fair_book(held):
    challengers = decisions(held, "challenger")
    assert {"promotion", "reweight"} <= {each["held"] for each in challengers}
    assert challengers[0]["date"] > "2002-01" and "impact ratio of group 'b'" in challengers[0]["reason"]
    assert held.challengers and not {each["model"] for each in challengers} & set(held.scores["model"])
    fair = engine.run(two_groups(False), **GUARDED)
    assert not decisions(fair, "challenger") and len(decisions(fair, "promotion")) > 5


def test_a_resumed_run_equals_an_unbroken_one(held, tmp_path, monkeypatch):
    accept = Session.accept

    def crash(session, events):
        scored = accept(session, events)
        if session.day == date(2003, 2, 1):
            session.checkpoint({"month": session.day})
            raise KeyboardInterrupt
        return scored

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Session, "accept", crash)
        engine.run(two_groups(True), out=tmp_path / "run", report=False, **GUARDED)
    assert_same_run(held, resumed := engine.run(two_groups(True), out=tmp_path / "run", report=False, **GUARDED))
    assert held.loans.equals(resumed.loans)

    # A person approves a blend that was held. It takes its cut-off along, and its history can still be told.
    [*_, name] = (
        each["model"]
        for each in decisions(resumed, "challenger")
        if each["held"] == "reweight" and each["model"] in resumed.challengers
    )
    engine.approve(resumed.folder, name, by="the committee")
    assert "accepted" in engine.load_model(resumed.folder).score(two_groups(True).head(1))
    assert lineage(decisions(resumed), name, "2030-01-01")["promotion"]["type"] == "promotion"


def test_a_cut_off_is_set_from_earlier_applicants_alone():
    book, common = two_groups(True, 200, 36), {"policy": "static", "ignore": "group,age", "cut_off_share": 0.6}
    later = pl.col("originated") >= date(2002, 7, 1)
    one, other = (engine.run(each, **common).loans for each in (book, book.with_columns(x=pl.col("x") + 3 * later)))
    cut_offs = [dict(each.drop_nulls("pd").select("originated", "cut_off").unique().rows()) for each in (one, other)]
    assert min(day for day, own in cut_offs[0].items() if own != cut_offs[1][day]) == date(2002, 8, 1)
    before = one.filter(pl.col("originated").is_between(date(2002, 4, 1), date(2002, 6, 1)))["pd"].sort()
    assert cut_offs[0][date(2002, 7, 1)] == min(before.unique(), key=lambda pd: abs((before <= pd).mean() - 0.6))
    assert one["accepted"].null_count() == one["pd"].null_count()


def test_a_move_in_acceptance_waits():
    book, common = two_groups(True, 200, 44), {"policy": "stm", "every": 6, "ignore": "group,age", "cut_off": "8%"}
    [first, *_] = decisions(engine.run(book, max_acceptance_change=0.01, **common), "challenger")
    before, after = first["impact"]["acceptance"]
    assert abs(after - before) > 0.01 and f"from {before:.1%} under m0001 to {after:.1%}" in first["reason"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"protected": "age", "ratios": {"years": "AGE / 2"}}, "no rule or ratio"),
        ({"protected": "age", "rules": {"adult": "age >= 18"}}, "no rule or ratio"),
        ({"protected": "age", "features": "x,Age"}, "both --protected and --features"),
        ({"protected": "age", "weight": "age"}, "both --protected and --weight"),
        ({"protected": "grup"}, "Did you mean 'group'"),
        ({"cut_off": 0.1, "cut_off_share": 0.5}, "not both"),
        ({"max_acceptance_change": 0.1}, "Give --cut-off"),
        ({"cut_off": 0.1, "max_impact_drop": 0.1}, "with --protected"),
        ({"grades": "7"}, "7:0.1%:6.4%"),
        ({"grades": "A=1%,B=5%"}, "last grade"),
    ],
)
def test_mistakes_are_named(settings, words):
    with pytest.raises(InputError, match=words):
        engine.run(two_groups(True, 150, 36), **settings)


def test_another_command_ignores_what_a_runs_file_protects(tmp_path):
    (tmp_path / "run.toml").write_text('protected = ["group"]\ncategorical = ["Group", "shop"]\ncut_off = 0.1')
    settings = CompareSettings.load(tmp_path / "run.toml", ignore="age")
    assert (settings.ignore, settings.categorical) == (("age", "group"), ("shop",))
