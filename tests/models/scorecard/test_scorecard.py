import math
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import xlogy
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from connectors import InputError
from engine import Scorecard
from engine.models.scorecard.binning import quantile_cuts
from engine.models.scorecard.merging import MergeRules, best_starts
from engine.stats.metrics import gini
from engine.stats.woe import Counts


def book(size=6_000, seed=0):
    random = np.random.default_rng(seed)
    x, z = random.normal(size=(2, size)).round(2)
    region = random.integers(5, size=size)
    bad = random.random(size) < 1 / (1 + np.exp(2.5 - x - 0.6 * z - 0.3 * region))
    return pl.DataFrame(
        {"x": x, "z": z, "region": np.array(["00501", "b", "c", "d", "e"])[region], "noise": random.normal(size=size)}
    ), bad


def rows(card, feature):
    return card.table_.filter(pl.col("feature") == feature)


def test_bins_are_monotone_and_large_enough_and_noise_is_not_chosen():
    card = Scorecard(min_bin_size=0.05).fit(*book())
    assert list(card.coefficients_) == ["x", "z", "region"]
    intervals = rows(card, "x").filter(pl.col("bin") != "missing")
    assert intervals.height > 4 and intervals["default_rate"].is_sorted() and intervals["loans"].min() >= 300


def test_a_valley_needs_monotone_off():
    x = np.random.default_rng(0).uniform(-1, 1, 8_000)
    bad = np.random.default_rng(1).random(8_000) < 0.02 + 0.4 * x**2
    free, monotone = (Scorecard(monotone=each).fit(x[:, None], bad) for each in (False, True))
    assert gini(bad, -free.points(x[:, None])) > gini(bad, -monotone.points(x[:, None])) + 0.1


@given(st.lists(st.tuples(st.integers(1, 60), st.integers(0, 25)), min_size=2, max_size=7))
def test_merging_finds_the_best_of_all_partitions(bins):
    goods, bads = np.array(bins, dtype=float).T

    def worth(starts):
        spans = [slice(*pair) for pair in pairwise([0, *starts, len(bins)])]
        good, bad = (np.array([each[span].sum() for span in spans]) for each in (goods, bads))
        size, rate = good + bad, bads.sum() / (goods + bads).sum()
        too_few = ((bad < 3) & (size * rate < 3)) | ((good < 3) & (size * (1 - rate) < 3))
        if len(starts) and (size.min() < 30 or too_few.any()):
            return -np.inf
        short = (3 - np.minimum(good, bad)).clip(0)
        return (xlogy(good, good / size) + xlogy(bad, bad / size) - 1 - short / 2).sum()

    every = [starts for count in range(len(bins)) for starts in combinations(range(1, len(bins)), count)]
    found = best_starts(Counts(goods + bads, goods, bads), MergeRules(30, 1.0), (0,))
    assert worth(found.tolist()) == pytest.approx(max(map(worth, every)))


def test_thousands_of_meaningless_levels_do_not_win_the_selection():
    features, bad = book(20_000)
    postcode = pl.Series("postcode", np.random.default_rng(3).integers(4_000, size=20_000)).cast(pl.String)
    card = Scorecard().fit(features.with_columns(postcode), bad)
    assert "postcode" not in card.coefficients_ and card.information_values_["postcode"] < 0.01


def test_thousands_of_telling_levels_hold_up_on_new_loans():
    random = np.random.default_rng(0)
    effect, bank = random.normal(0, 1, 2_000), random.integers(2_000, size=80_000)
    bad = random.random(80_000) < 1 / (1 + np.exp(2.5 - effect[bank]))
    features = pl.DataFrame({"bank": bank}).cast(pl.String)
    pds = Scorecard().fit(features[:40_000], bad[:40_000]).predict_proba(features[40_000:])[:, 1]
    riskiest = pds >= np.quantile(pds, 0.9)
    assert gini(bad[40_000:], pds) > 0.35
    assert pds[riskiest].mean() == pytest.approx(bad[40_000:][riskiest].mean(), rel=0.1)


def test_an_unseen_level_gets_the_average_and_is_counted():
    features, bad = book()
    card = Scorecard().fit(features, bad)
    new = features[:3].with_columns(region=pl.Series(["never", "00501", "502"]))
    assert card.unseen(new) == {"region": 2}
    assert rows(card, "region").filter(bin="unseen")["points"].item() == 0
    assert any("00501" in label for label in rows(card, "region")["bin"])


def test_specials_and_nulls_have_their_own_bins_and_counts_add_up():
    features, bad = book()
    x = features["x"].scatter(range(100), -1).scatter(range(100, 150), 9999).scatter(range(150, 350), None)
    table = rows(Scorecard(special={"x": [-1, 9999]}).fit(features.with_columns(x), bad), "x")
    loans = dict(table.select("bin", "loans").iter_rows())
    assert (loans["special -1"], loans["special 9999"], loans["missing"]) == ((x == -1).sum(), 50, 200)
    assert table["loans"].sum() == features.height


def test_a_special_level_stands_alone():
    features, bad = book()
    table = rows(Scorecard(special={"region": ["c", "absent"]}).fit(features, bad), "region")
    assert table.filter(bin="c")["loans"].item() == (features["region"] == "c").sum()
    assert table["loans"].sum() == features.height


def test_a_bin_of_one_class_shows_its_true_rate_and_a_finite_woe():
    x, bad = [1] * 100 + [2] * 100 + [3] * 100, [0] * 100 + [0, 1] * 50 + [1] * 100
    table = rows(Scorecard(cuts={"x": [2, 3]}).fit(pl.DataFrame({"x": x}), bad), "x")[:3]
    assert table["default_rate"].to_list() == [0, 0.5, 1]
    assert table["woe"].to_list() == pytest.approx([math.log(101), 0, -math.log(101)])


def test_own_cuts_that_break_monotonicity_are_kept_with_a_warning(caplog):
    x, bad = [1] * 100 + [2] * 100 + [3] * 100, np.r_[np.arange(100) < 10, np.arange(100) < 40, np.arange(100) < 20]
    card = Scorecard(cuts={"x": [2, 3]}).fit(pl.DataFrame({"x": x}), bad)
    assert rows(card, "x")["bin"].to_list() == ["(-inf, 2)", "[2, 3)", "[3, inf)", "missing"]
    assert "'x'" in caplog.text and "not monotone" in caplog.text


def test_minimum_size_counts_rows_and_rates_use_weights():
    x, bad = (
        np.r_[np.zeros(500), np.ones(480), np.full(20, 2)],
        np.r_[np.arange(500) < 25, np.arange(480) < 120, np.arange(20) < 15],
    )
    table = rows(Scorecard(min_bin_size=50).fit(pl.DataFrame({"x": x}), bad, np.where(x == 2, 3.0, 1.0)), "x")
    assert table["loans"].to_list() == [500, 500, 0]
    assert table["default_rate"][1] == pytest.approx((120 + 45) / (480 + 60))


def test_the_scale_of_the_weights_changes_nothing():
    features, bad = book()
    weight = np.random.default_rng(0).uniform(1, 9, len(bad))
    one, other = (Scorecard().fit(features, bad, weight * scale).points(features) for scale in (1, 1024))
    assert one == pytest.approx(other, abs=0.011)


@pytest.mark.parametrize("seed", range(5))
def test_points_never_run_against_the_weight_of_evidence(seed):
    random = np.random.default_rng(seed)
    x, gap = random.normal(size=(2, 8_000))
    bad = random.random(8_000) < 1 / (1 + np.exp(2 - x + 0.5 * gap))
    card = Scorecard(min_iv_gain=0).fit(pl.DataFrame({"x": x, "copy": x, "near": x + 0.4 * gap}), bad)
    assert min(card.coefficients_.values()) > 0 and "near" not in card.coefficients_
    assert (card.table_["points"] * card.table_["woe"]).min() >= 0


@pytest.mark.parametrize("scale", [{}, {"base_score": 50, "base_odds": 4, "pdo": 3}, {"decimals": 0}])
def test_the_printed_table_one_loan_a_batch_and_the_file_agree(scale, tmp_path):
    features, bad = book()
    card = Scorecard(cuts={"x": [-0.5, 0.1]}, special={"x": [-1]}, **scale).fit(features.select("x"), bad)
    base, low, middle, high, special, missing = card.table_["points"]
    loans = pl.DataFrame({"x": [-0.51, -0.5, 0.09, 0.1, -1, None, float("nan")]})
    expected = [base + each for each in (low, middle, middle, high, special, missing, missing)]
    card.save(tmp_path / "card.json")
    again = Scorecard.load(tmp_path / "card.json")
    assert card.points(loans) == pytest.approx(expected, abs=1e-9)
    assert (
        [card.points(loans[at : at + 1])[0] for at in range(7)]
        == card.points(loans).tolist()
        == again.points(loans).tolist()
    )
    assert card.points(pl.concat([loans] * 100)).tolist() == card.points(loans).tolist() * 100
    assert again.table_.equals(card.table_) and again.get_params() == card.get_params() | {"categorical": []}

    odds = (1 - (pds := card.predict_proba(loans)[:, 1])) / pds
    assert card.base_score + card.pdo * np.log2(odds / card.base_odds) == pytest.approx(expected)


def test_a_large_sample_is_thinned_but_counted_whole():
    random = np.random.default_rng(0)
    x = random.normal(size=200_000)
    bad = random.random(200_000) < 1 / (1 + np.exp(5.5 - x))
    card = Scorecard().fit(x[:, None], bad)
    assert (card.table_["loans"].sum(), card.table_["bads"].sum()) == (200_000, bad.sum())
    assert card.predict_proba(x[:, None])[:, 1].mean() == pytest.approx(bad.mean(), rel=0.03)


def test_pandas_and_polars_and_any_column_order_agree():
    features, bad = book()
    points = Scorecard().fit(features, bad).points(features)
    backwards = features.select(features.columns[::-1]).to_pandas()
    assert Scorecard().fit(backwards, pd.Series(bad)).points(features.to_pandas()).tolist() == points.tolist()


def test_it_works_in_scikit_learn():
    features, bad = book(2_000)
    frame, labels = features.to_pandas(), np.where(bad, "yes", "no")
    assert cross_val_score(make_pipeline(Scorecard()), frame, labels, scoring="roc_auc", cv=3).min() > 0.7
    search = GridSearchCV(Scorecard(), {"min_iv_gain": [0.03, 50]}, scoring="neg_log_loss", cv=3).fit(features, bad)
    assert search.best_params_ == {"min_iv_gain": 0.03}
    assert set(clone(search.best_estimator_).fit(frame, labels).predict(frame)) == {"no", "yes"}


@pytest.mark.parametrize(
    ("settings", "target", "message"),
    [
        ({}, [0] * 6_000, "two classes"),
        ({}, [0, 1, None] * 2_000, "row 2 is missing"),
        ({}, [0, 1], "6000 rows of features but 2 outcomes"),
        ({"cuts": {"regoin": [1]}}, None, "Did you mean 'region'"),
        ({"cuts": {"x": ["low"]}}, None, "must be numbers"),
        ({"cuts": {"region": [1, 2]}}, None, "lists of levels"),
        ({"pdo": 0}, None, "above zero"),
    ],
)
def test_mistakes_are_named(settings, target, message):
    features, bad = book()
    with pytest.raises(InputError, match=message):
        Scorecard(**settings).fit(features, bad if target is None else target)


def test_a_missing_column_is_named_at_scoring():
    features, bad = book()
    with pytest.raises(InputError, match=r"needs the column 'region'.*Did you mean 'Region'"):
        Scorecard().fit(features, bad).points(features.rename({"region": "Region"}))


@pytest.mark.parametrize("step", [1, 250, 1_000, 7_919])
def test_round_amounts_are_cut_into_equal_shares_like_any_others(step):
    random = np.random.default_rng(step)
    amounts, count = step * random.integers(-40, 900, 5_000) + 3.0, random.integers(1, 9, 5_000).astype(float)
    counted, ranked = (quantile_cuts(each, count, 20) for each in (amounts, amounts + 0.25))
    # A cut may move by an eighth of a bin to be a short number, so the shares below it are compared.
    for cuts, values in (counted, amounts), (ranked, amounts + 0.25):
        shares = [count[values < cut].sum() / count.sum() for cut in cuts]
        assert shares == pytest.approx(np.arange(1, 20) / 20, abs=0.012)
