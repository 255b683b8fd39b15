"""The page's figures against the same ones worked out from the run's loans."""

import shlex

import numpy as np
import polars as pl
import pytest
from scipy import stats
from sklearn.metrics import brier_score_loss, roc_auc_score

import engine
from engine import write_report
from engine.commands.report import digest as digesting
from engine.commands.report.digest import digest
from engine.commands.report.over_time import vintage_curves
from engine.commands.report.periods import by_year, young_loans
from engine.commands.report.stability import stability
from engine.commands.sources import open_source
from engine.core.settings.run import RunSettings
from engine.stats.backtests import backtest
from engine.store import parts
from engine.store.reader import RunReader
from engine.store.session import Session
from tests.commands.report.books import FEATURE, LEVELS, Page, book, hostile_book


@pytest.fixture(scope="module")
def page(hostile_run):
    return Page(hostile_run.folder / "report.html")


@pytest.fixture(scope="module")
def loans(hostile_run):
    return hostile_run.loans.join(hostile_book()["loan_id", "amount", "ltv"], on="loan_id").with_columns(
        year=pl.col("originated").dt.year()
    )


@pytest.fixture(scope="module")
def summed(hostile_run):
    return digest(RunReader(hostile_run.folder))


def test_a_vintages_back_tests(page, loans):
    bad, pd, weight = loans.filter(year=2003)["bad", "pd", "weight"]
    row = page.row("By vintage", "2003")
    assert (row["Loans"], row["Defaults"]) == (f"{len(bad):,}", f"{bad.sum():,}")
    assert row["Actual"] == f"{np.average(bad, weights=weight):.2%}"
    assert row["Predicted"] == f"{np.average(pd, weights=weight):.2%}"
    assert row["Gini"] == f"{2 * roc_auc_score(bad, pd, sample_weight=weight) - 1:.3f}"
    assert row["Brier"] == f"{brier_score_loss(bad, pd, sample_weight=weight):.4f}"
    assert row["KS"] == f"{backtest(bad, pd, weight).ks:.3f}"


def test_score_bands(page, loans):
    labels = page.tables["Loans, weighted"][0][1:-3]
    edges = [int(label[:3]) for label in labels[1:]]

    def totals(year, values):
        own = loans.filter(year=year)
        return np.bincount(np.digitize(own["score"], edges), own.select(values).to_series(), len(labels))

    before, now = totals(2003, "weight"), totals(2004, "weight")
    lent, bad = (totals(2004, pl.col("weight") * pl.col(name)) for name in ("amount", "bad"))
    row, old, new = page.row("Loans, weighted", "2004"), before / before.sum(), now / now.sum()
    assert [row[label] for label in labels] == [f"{count:,.0f}" for count in now]
    assert row["HHI"] == f"{new @ new:.2f}"
    assert row["PSI"] == f"{(new - old) @ np.log(new.clip(1e-4) / old.clip(1e-4)):.2f}"
    middle = len(labels) // 2
    assert page.row("Amounts, in thousands (column: amount)", "2004")[labels[middle]] == f"{lent[middle] / 1e3:,.1f}"
    assert page.row("Default rates", "2004")[labels[middle]] == f"{bad[middle] / now[middle]:.2%}"


def test_losses(page, loans):
    own, row = loans.filter(year=2003), page.row("Losses", "2003")
    exposure, ended = own["weight"] * own["amount"], own.filter("bad")
    assert row["Expected loss rate"] == f"{(exposure * own['pd'] * own['lgd']).sum() / exposure.sum():.2%}"
    assert row["Lost so far"] == f"{(exposure * own['realised_lgd']).sum() / exposure.sum():.2%}"
    assert row["LGD realised"] == f"{np.average(ended['realised_lgd'], weights=ended['weight']):.1%}"


def test_vintage_curves_count_only_ages_that_were_reached(hostile_run, summed, loans):
    curves, own = vintage_curves(summed, 12), loans.filter(year=2003)
    for months in (4, 12):
        seen = (own["defaulted"] <= own["originated"].dt.offset_by(f"{months}mo")).fill_null(False)
        assert curves[2003][months] == pytest.approx(np.average(seen, weights=own["weight"]))
    assert np.isfinite(curves[2005][5])
    assert np.isnan(curves[2005][7])


def test_young_loans_are_held_to_the_share_of_defaults_due_by_now(summed, loans):
    young, (span, test) = loans.filter(year=2005), young_loans(summed)
    days = (pl.Series([np.datetime64("2005-12-31", "D").item()]) - young["originated"]).dt.total_days()
    due = stats.uniform(30, 330).cdf(days)  # how the book was simulated
    assert str(span) == "Jan 2005 to Dec 2005"
    assert test.observed == pytest.approx(np.average(young["defaulted"].is_not_null(), weights=young["weight"]))
    assert test.predicted == pytest.approx(np.average(young["pd"] * due, weights=young["weight"]), rel=0.06)


def test_the_drift_map_finds_the_one_move(summed):
    moves = stability(summed)
    moved = {(moves.features[row], moves.periods[column].year) for row, column in np.argwhere(moves.psi >= 0.1)}
    assert moved == {("ltv", 2003)}
    shares = np.diff(stats.norm(1).cdf(stats.norm.ppf(np.linspace(0, 1, 11))))
    assert np.nanmax(moves.psi) == pytest.approx((shares - 0.1) @ np.log(shares / 0.1), rel=0.25)


def test_a_large_runs_coarser_cells_move_gini_by_under_a_thousandth(hostile_run, summed, monkeypatch):
    monkeypatch.setattr(digesting, "_MOST_LOANS_KEPT_EXACT", 0)
    exact, coarse = (by_year(each)[2003] for each in (summed, digest(RunReader(hostile_run.folder))))
    assert len(coarse.tally.pd) < len(exact.tally.pd)
    assert coarse.test.gini == pytest.approx(exact.test.gini, abs=1e-3)
    assert coarse.test.overall.jeffreys_p == pytest.approx(exact.test.overall.jeffreys_p)


def test_users_text_stays_text(page):
    assert all(text in page.text for text in [*LEVELS, FEATURE, "<b>x it's.parquet"])
    assert not page.tags & {"script", "img"}


def test_the_rejected_row_is_listed(page):
    (_, (source, _, reason)) = page.tables["Input and rejected rows"]
    assert source.endswith("it's.parquet")
    assert "weight" in reason


def test_the_printed_settings_reproduce_the_scores(hostile_run, page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings, command = page.code
    (tmp_path / "run.toml").write_text(settings)
    assert cli(*shlex.split(command)[1:], "--out", "again", "--no-report").exit_code == 0
    assert engine.open_run("again").scores.equals(hostile_run.scores)


def test_two_versions_differ_by_the_points_of_their_features(hostile_run, tmp_path):
    run = RunReader(hostile_run.folder)
    page = Page(write_report(run.folder, out=tmp_path / "a.html", versions=("m0001", run.manifest["champion"])))
    _, *rows = page.tables[f"What changed from m0001 to {run.manifest['champion']}"]
    latest = hostile_book().sort("originated").tail(2000)
    change = run.version().model.score(latest) - run.version("m0001").model.score(latest)
    assert sum(float(row[3]) for row in rows) == pytest.approx(np.average(change, weights=latest["weight"]), abs=0.5)


def test_the_page_from_the_files_is_the_one_that_the_run_wrote_from_memory(hostile_run, tmp_path):
    again = write_report(hostile_run.folder, out=tmp_path / "a.html")
    assert again.read_bytes() == (hostile_run.folder / "report.html").read_bytes()


def test_the_sample_does_not_depend_on_when_checkpoints_fell(tmp_path, monkeypatch):
    monkeypatch.setattr(digesting, "_SAMPLE_LOANS", 1000)
    monkeypatch.setattr(parts, "_SMALL", 0)
    settings, loans, digests = RunSettings.load(policy="static"), book(3000), []
    for every in (1, 5):
        with Session(settings.model_copy(update={"out": tmp_path / str(every)}), {"name": "live"}) as session:
            for month, events in open_source(loans, settings).batches():
                session.advance(month)
                session.accept(events)
                if month.month == 12 and month.year % every == 0:
                    session.checkpoint(None)
        digests.append(digest(RunReader(session.path)))
    assert digests[0].sample.height == 1000
    assert digests[0].sample.equals(digests[1].sample)
    days = digests[0].sample.join(loans, on="ltv", maintain_order="left")["originated"]
    assert digests[0].sample_months.tolist() == ((days.dt.year() - 1970) * 12 + days.dt.month() - 1).to_list()
