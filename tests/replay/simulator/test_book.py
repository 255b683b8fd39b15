import json
from datetime import date
from itertools import pairwise
from typing import get_args

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal
from scipy.stats import spearmanr

from connectors.errors import InputError
from connectors.freddie.features import PAPER_FEATURES
from engine.commands.simulate import SimulateSettings
from replay.simulator import book as book_module
from replay.simulator import simulate, write_book
from replay.simulator.scenarios import DRIFTS
from replay.store import open_store

# Sousa, Gama and Brandão (2016), Table 2, in thousands.
LOANS = [1095, 787, 1757, 1685, 1930, 1131, 1324, 1083, 1060, 980, 1513, 788, 556, 787, 247]
AMOUNTS = [126, 132, 148, 156, 161, 167, 181, 187, 189, 213, 228, 224, 236, 244, 237]


def labelled(book):
    bad = (pl.col.defaulted <= pl.col.originated.dt.offset_by("12mo")).fill_null(False)
    return book.loans.with_columns(book.truth["true_pd"], year=pl.col.originated.dt.year(), bad=bad)


def by_year(loans, figure):
    return dict(loans.group_by("year").agg(figure).sort("year").rows())


def psi(before, after):
    edges = np.quantile(before.drop_nulls(), np.arange(1, 10) / 10)
    old, new = (np.bincount(np.searchsorted(edges, s.drop_nulls())) / s.count() for s in (before, after))
    return np.sum((new - old) * np.log(new / old))


@pytest.fixture(scope="module")
def crisis():
    return labelled(simulate(600_000))


def test_volumes_and_amounts_are_the_papers(crisis):
    assert list(by_year(crisis, pl.len()).values()) == pytest.approx(np.array(LOANS) / sum(LOANS) * 600_000, abs=1)
    assert list(by_year(crisis, pl.col.amount.mean() / 1000).values()) == pytest.approx(AMOUNTS, rel=0.015)
    assert (crisis["originated"].min(), crisis["originated"].max()) == (date(1999, 1, 1), date(2013, 3, 31))


def test_default_rates_are_the_papers(crisis):
    expected, seen = by_year(crisis, pl.col.true_pd.mean()), by_year(crisis, pl.col.bad.mean())
    for year, rate in {2006: 0.0041, 2007: 0.0102, 2008: 0.0135}.items():
        assert expected[year] == pytest.approx(rate, rel=0.04)
        assert seen[year] == pytest.approx(rate, abs=3.5 * np.sqrt(rate / 35_000))


def test_credit_scores_shift_as_in_the_paper(crisis):
    scores = {year: crisis.filter(year=year)["credit_score"] for year in range(1999, 2014)}
    shifts = {year: psi(scores[year - 1], scores[year]) for year in range(2000, 2014)}
    assert (shifts.pop(2008), shifts.pop(2009)) == pytest.approx((0.10, 0.28), abs=0.02)
    assert max(shifts.values()) <= 0.03
    low = by_year(crisis, (pl.col.credit_score < 620).mean())
    assert max(low[year] for year in range(2009, 2014)) < 0.001 < 0.03 < low[2007]


def test_the_crisis_changes_which_loans_are_risky(crisis):
    boom = pl.col.state.is_in(["AZ", "CA", "FL", "NV"])
    ratio = by_year(crisis, pl.col.true_pd.filter(boom).mean() / pl.col.true_pd.filter(~boom).mean())
    assert ratio[2005] < 1 < 2 < ratio[2008]


def test_features_look_like_the_papers(crisis):
    assert (crisis["metro_area"].drop_nulls().n_unique(), crisis["postal_code"].n_unique()) == (400, 850)
    assert crisis["postal_code"].cast(pl.String).str.starts_with("00").any()
    assert all(crisis[name].has_nulls() for name in ("credit_score", "dti", "metro_area"))
    assert crisis["loan_id"].is_unique().all()


def test_outcomes_come_in_order_and_none_after_the_as_of_date(crisis):
    assert max(crisis[name].max() for name in ("defaulted", "closed", "resolved")) == date(2013, 6, 30)
    assert (crisis["closed"] > crisis["originated"]).all()
    assert (crisis["resolved"] > crisis["defaulted"]).all()
    assert (crisis["lgd"].is_null() == crisis["resolved"].is_null()).all()
    assert crisis.drop_nulls(["defaulted", "closed"]).is_empty()
    days = (crisis["defaulted"] - crisis["originated"]).dt.total_days().drop_nulls()
    assert days.min() >= 90
    assert 2 * 365 < days.median() < 5 * 365 < days.quantile(0.85)
    assert 0.5 < crisis["closed"].count() / crisis.height < 0.9


def test_losses_rise_with_the_loan_to_value(crisis):
    lost = crisis.drop_nulls("lgd")
    assert lost.filter(pl.col.ltv < 60)["lgd"].mean() + 0.1 < lost.filter(ltv=80)["lgd"].mean() < 0.6


@pytest.mark.parametrize("drift", ["crisis", "recurring"])
def test_true_pd_is_the_chance_of_being_seen_to_default(drift):
    # At so high a rate, leaving out prepayment or a month of the horizon would miss by many standard errors.
    loans = labelled(simulate(400_000, seed=1, drift=drift, default_rate=0.25, years=4)).filter(pl.col.year < 2002)
    tenths = loans.group_by(pl.col.true_pd.rank("ordinal") * 10 // (pl.len() + 1)).agg(
        excess=(pl.col.bad - pl.col.true_pd).sum(), variance=(pl.col.true_pd * (1 - pl.col.true_pd)).sum()
    )
    assert (tenths["excess"] / tenths["variance"].sqrt()).abs().max() < 3.5
    assert abs(tenths["excess"].sum()) < 3 * tenths["variance"].sum() ** 0.5


@pytest.mark.parametrize(
    ("drift", "change_years", "levels"),
    [
        ("stable", [], [1] * 8),
        ("doubling", [2003], [1, 1, 1, 1, 2, 2, 2, 2]),
        ("abrupt", [2003], [1, 1, 1, 1, 1.5, 1.5, 1.5, 1.5]),
        ("gradual", [2001, 2003], [1, 1, 1.11, 1.35, 1.5, 1.5, 1.5, 1.5]),
        ("recurring", [2001, 2003, 2005], [1, 1, 1.5, 1.5, 1, 1, 1.5, 1.5]),
    ],
)
def test_each_drift_moves_what_it_says_and_no_more(drift, change_years, levels):
    book = simulate(96_000, drift=drift, default_rate=0.05, years=8)
    loans = labelled(book)
    assert book.change_dates == tuple(date(year, 1, 1) for year in change_years)
    assert list(by_year(loans, pl.col.true_pd.mean() / 0.05).values()) == pytest.approx(levels, rel=0.05)
    assert set(loans["originated"].dt.month_start().value_counts()["count"]) == {1000}
    years = [loans.filter(year=year).drop_nulls("credit_score") for year in range(1999, 2007)]
    assert max(psi(old["credit_score"], new["credit_score"]) for old, new in pairwise(years)) < 0.01
    first, last = (spearmanr(year["credit_score"], year["true_pd"]).statistic for year in (years[0], years[-1]))
    assert (abs(first - last) > 0.3) == (drift not in ("stable", "doubling"))


def test_the_seed_decides_the_book():
    first, again, other = (simulate(500, seed, years=2).loans for seed in (3, 3, 4))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize("drift", DRIFTS)
def test_the_smallest_books(drift):
    assert [simulate(loans, drift=drift, years=1).loans.height for loans in (1, 13)] == [1, 13]


def test_the_longest_book():
    assert simulate(50, drift="stable", years=50).as_of == date(2049, 3, 31)


@pytest.mark.parametrize(
    "settings", [{"loans": 0}, {"seed": -1}, {"drift": "stabel"}, {"default_rate": 0.9}, {"years": 0}, {"years": 16}]
)
def test_impossible_settings_are_refused(settings):
    with pytest.raises(InputError, match=r"Give|Did you mean 'stable'"):
        simulate(**settings)


def test_the_command_offers_every_drift():
    assert get_args(SimulateSettings.model_fields["drift"].annotation) == DRIFTS


def test_the_command_writes_the_same_book_with_the_truth_apart(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(book_module, "_PIECE_LOANS", 400)
    result = cli("simulate", "--loans", 2000, "--drift", "abrupt", "--years", 2, "--seed", 5, "--out", tmp_path)
    book, store = simulate(2000, 5, "abrupt", years=2), open_store(tmp_path)
    assert "2,000 simulated loans" in result.stdout
    assert len(list(tmp_path.glob("vintage=*/*"))) == 6
    assert_frame_equal(pl.read_parquet(tmp_path / "vintage=*" / "*.parquet"), book.loans)
    assert_frame_equal(pl.read_parquet(tmp_path / "_truth", hive_partitioning=False), book.truth)
    assert json.loads((tmp_path / "_change_dates.json").read_text())["change_dates"] == ["2000-01-01"]
    assert (store.as_of, PAPER_FEATURES) == (book.as_of, tuple(book.loans.columns[6:]))
    assert pq.read_table(tmp_path).shape == (2000, 23)
    assert book.loans["loan_id"].n_unique() == 2000


def test_only_the_same_book_is_written_over(tmp_path):
    for _ in range(2):
        write_book(tmp_path / "book", 10, years=1)
    with pytest.raises(InputError, match="simulated with other settings"):
        write_book(tmp_path / "book", 11, years=1)
    with pytest.raises(InputError, match="already holds other files"):
        write_book(tmp_path, 10, years=1)
