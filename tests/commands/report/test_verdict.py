"""The verdict on books whose truth is known, and the report of runs that have little to show."""

from datetime import date

import polars as pl
import pytest

import engine
from engine import write_report
from engine.commands.report import models
from engine.commands.sources import open_source
from engine.core.settings.run import RunSettings
from engine.store.reader import RunReader
from engine.store.session import Session
from tests.commands.report.books import Page, book


def report(folder, loans, **settings):
    engine.run(loans, out=folder / "run", **{"policy": "static", "as_of": "2005-12-31"} | settings)
    return Page(folder / "run" / "report.html")


@pytest.mark.parametrize(
    ("shift", "headline"),
    [
        ({"loans": 150_000}, "Fit for use"),
        ({"level": 0.8}, "Not fit on the latest evidence: PDs were too low on the latest mature loans and on young"),
        ({"level": -1}, "Not fit on the latest evidence: PDs were too high"),
        ({"level": 1, "change": date(2005, 1, 1)}, "Not fit on the latest evidence: PDs were too low on young loans."),
        ({"link": 0, "level": 0.4}, "Not fit on the latest evidence: it barely ranks loans by risk"),
        ({"link": 0.6, "level": 0.25}, "Usable, but watch it: Gini has fallen"),
    ],
)
def test_the_headline_says_what_happened(tmp_path, shift, headline):
    assert report(tmp_path, book(**{"loans": 40_000} | shift), detectors="none").headings[0].startswith(headline)


def test_an_old_error_that_a_rebuild_mended_is_watched_not_failed(tmp_path):
    page = report(tmp_path, book(40_000, level=0.9, change=date(2003, 1, 1)), policy="stm", every=36, detectors="none")
    assert page.headings[0] == "Usable, but watch it: PDs were too low on the latest mature loans."


def test_an_alarm_that_nothing_answered_is_named(tmp_path):
    loans = book().with_columns(amount=pl.col("amount") * (1 + (pl.col("originated").dt.year() == 2005)))
    page = report(tmp_path, loans)
    assert "no new model has answered" in page.headings[0]
    assert "Raised on amount since" in page.text


@pytest.mark.parametrize(
    ("loans", "settings", "headline", "words"),
    [
        (book(), {"as_of": "2001-06-30"}, "There is no model yet", "Cumulative default rate"),
        (book(100), {"start": "2003-01"}, "There is no model yet", "fewer than 30 defaults"),
        (book(1), {}, "There is no model yet", "too few loans yet"),
        (book(), {"as_of": "2002-01-15"}, "Too few outcomes are known", "nothing to test"),
        (book(), {"as_of": "2001-12-31"}, "Too few outcomes are known", "In force: m0001"),
        (book().drop("ltv", "channel"), {}, "Not fit", "every loan gets the same score"),
        (book().drop("amount"), {"learner": "logistic"}, "", "It is not a scorecard"),
        (book(), {"policy": "hybrid", "every": 24, "pool_learners": "logistic"}, "", "Shares of the blend"),
        (
            book().with_columns(bad=pl.col("defaulted").is_not_null()).drop("defaulted"),
            {"bad": "bad"},
            "",
            "No young loan",
        ),
        (book(), {"policy": "stm", "approve": "manual", "tick": "week"}, "", "Waiting for a person's approval"),
    ],
)
def test_every_kind_of_run_has_a_report(tmp_path, loans, settings, headline, words):
    page = report(tmp_path, loans, **settings)
    assert page.headings[0].startswith(headline)
    assert words in page.text
    assert not {"nan", "nan%", "None", "inf"} & set(page.text.split())


def test_a_live_run_is_reported_as_of_its_last_checkpoint(tmp_path, cli):
    settings = RunSettings.load(policy="stm", out=tmp_path / "run")
    with Session(settings, {"name": "the Kafka topic loans", "fingerprint": "kafka:loans:1"}) as session:
        session.checkpoint(None)
        assert "No event has been taken in yet" in Page(write_report(tmp_path / "run")).text
        for month, events in open_source(book(), settings).batches():
            session.advance(month)
            session.accept(events)
            if month == date(2004, 7, 1):
                session.checkpoint(None)
        assert cli("report", tmp_path / "run").stdout == f"Report: {tmp_path / 'run' / 'report.html'}\n"
    assert "Known up to 30 June 2004; the run has not finished." in Page(tmp_path / "run" / "report.html").text


def test_models_past_the_size_limit_are_counted(hostile_run, tmp_path, monkeypatch):
    monkeypatch.setattr(models, "_MOST_CHARACTERS", 1)
    assert "To keep this page small" in Page(write_report(hostile_run.folder, out=tmp_path / "a.html")).text


def test_a_mistake_gets_one_message(hostile_run, cli, tmp_path):
    loss_model = RunReader(hostile_run.folder).manifest["lgd_model"]
    for arguments, message in [
        ([tmp_path], "is not a run folder"),
        ([hostile_run.folder, "--versions", "m0001", "m9999"], "has no model 'm9999'"),
        ([hostile_run.folder, "--versions", "m0001", loss_model], "is a loss model"),
        ([hostile_run.folder, "--out", hostile_run.folder / "run.json" / "a.html"], "Cannot write"),
        ([hostile_run.folder, "--out", hostile_run.folder / "run.json"], "must end in .html"),
    ]:
        result = cli("report", *arguments)
        assert (result.exit_code, message in result.stderr) == (2, True), result.stderr


def test_a_temporary_run_can_be_given_a_report(tmp_path):
    run = engine.run(book(), policy="static")
    assert "engine run TABLE --config run.toml" in Page(write_report(run.folder, out=tmp_path / "a.html")).code


def test_a_failed_level_is_explained_in_the_verdict(tmp_path):
    page = report(tmp_path, book(40_000, level=-1), detectors="none")
    loans = engine.open_run(tmp_path / "run").loans.filter(pl.col("originated").dt.year() == 2004)
    rates = f"{loans['bad'].mean():.2%} defaulted, against {loans['pd'].mean():.2%} predicted"
    assert f"Of the loans of Jan 2004 to Dec 2004, {rates}: the PDs overstated the risk" in page.text
