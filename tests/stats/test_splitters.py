"""One set of checks on every splitter, then what is particular to each."""

import tracemalloc

import numpy as np
import polars as pl
import pytest
import sklearn
from scipy.spatial.distance import cdist
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score

from connectors.errors import InputError
from engine import validation
from engine.core.settings.learning import VALIDATORS
from engine.models.learners.validators import make_splitter
from engine.stats.splitters import dob, rscv

EVERY = [name for name in VALIDATORS if name not in ("aic", "bic")]
STRATIFIED = ["stratified", "rscv", "db-scv1", "db-scv2", "db-woe2", "dob-scv", "dob-woe", "ms-scv"]
PARTITIONS = [*STRATIFIED, "kfold", "grouped", "stochastic", "fuzzy", "fuzzy-normal", "leave-one-out"]


def table(seed, rows=None):
    rng = np.random.default_rng(seed)
    rows = rows or int(rng.integers(40, 200))
    features = pl.DataFrame(
        {
            "amount": pl.Series(np.where(rng.random(rows) < 0.1, np.nan, rng.lognormal(size=rows))).fill_nan(None),
            "term": rng.integers(0, 3, rows),
            "grade": [None if code == 0 else "abcde"[code] for code in rng.integers(0, 5, rows)],
            "constant": np.ones(rows),
        }
    )
    return features, rng.permutation(np.arange(rows) < rng.integers(2, rows // 2))


def groups_for(name, rows):
    if name == "forward":
        return np.datetime64("2001-01-01") + np.random.default_rng(0).integers(0, 3650, rows)
    return np.arange(rows) // 3 if name == "grouped" else None


def splits_of(name, features, bad, folds=5, repeats=1, seed=0):
    splitter = make_splitter(name, folds, repeats, seed)
    splits = list(splitter.split(features, bad, groups_for(name, len(bad))))
    assert len(splits) == splitter.get_n_splits(features, bad)
    return splits


def listed(splits):
    return [(train.tolist(), test.tolist()) for train, test in splits]


@pytest.mark.parametrize("name", EVERY)
def test_disjoint_complete_and_balanced(name):
    for seed, folds in enumerate([2, 3, 4, 5, 8, 10]):
        features, bad = table(seed)
        splits = splits_of(name, features, bad, folds, seed=seed)
        assert len(splits) >= 2
        for train, test in splits:
            assert len(train) and len(test) and not np.intersect1d(train, test).size
            assert name == "forward" or len(np.union1d(train, test)) == len(bad)
        if name in PARTITIONS:
            assert sorted(np.concatenate([test for _, test in splits])) == list(range(len(bad)))
        if name in (*STRATIFIED, "kfold", "stochastic"):
            assert np.ptp([len(test) for _, test in splits]) <= 1
        if name in STRATIFIED:
            assert np.ptp([bad[test].sum() for _, test in splits]) <= 1
        if name.startswith("stratified-"):
            assert np.ptp([bad[train].sum() for train, _ in splits]) == 0


@pytest.mark.parametrize("name", EVERY)
def test_seeded(name):
    features, bad = table(0)
    first = listed(splits_of(name, features, bad, repeats=2))
    assert first == listed(splits_of(name, features.select(features.columns[::-1]).to_pandas(), bad, repeats=2))
    assert (first == listed(splits_of(name, features, bad, repeats=2, seed=1))) == (
        name in ("forward", "leave-one-out")
    )
    assert first[:5] != first[5:10]


@pytest.mark.parametrize("name", EVERY)
def test_in_grid_search(name):
    x = np.random.default_rng(0).normal(size=(40 if name == "leave-one-out" else 120, 2))
    bad = x[:, 0] > 0.3
    search = GridSearchCV(LogisticRegression(), {"C": [1e-6, 10]}, cv=make_splitter(name, 3, 1, 0), error_score="raise")
    assert search.fit(x, bad, groups=groups_for(name, len(x))).best_params_ == {"C": 10}


@pytest.mark.parametrize("name", ["grouped", "forward"])
def test_groups_arrive_by_metadata_routing(name):
    x = np.random.default_rng(0).normal(size=(120, 2))
    with sklearn.config_context(enable_metadata_routing=True):
        params = {"groups": groups_for(name, 120)}
        scores = cross_val_score(LogisticRegression(), x, x[:, 0] > 0, cv=make_splitter(name, 3, 1, 0), params=params)
    assert scores.min() > 0.7


def test_with_no_seed_a_splitter_still_agrees_with_itself():
    splitter = validation.FuzzyKFold(random_state=None)
    assert listed(splitter.split(range(100))) == listed(splitter.split(range(100)))


def test_dob_matches_a_search_of_the_full_distance_matrix():
    rng = np.random.default_rng(0)
    numbers, grade = rng.random((203, 3)), rng.integers(0, 3, 203)
    features = pl.from_numpy(numbers * [1, 10, 1000]).with_columns(grade=grade)
    unit = (numbers - numbers.min(0)) / np.ptp(numbers, axis=0)
    apart = cdist(unit, unit, "sqeuclidean") + (grade[:, None] != grade)
    left, expected = list(range(203)), []
    while len(left) > 5:
        expected.append(sorted(sorted(left, key=lambda row: apart[left[0], row])[:5]))
        left = [row for row in left if row not in expected[-1]]
    space = dob.Space.of(features, np.zeros(203), ["grade"], woe=False)
    assert dob._neighbourhoods(space, np.arange(203), 5).tolist() == [*np.ravel(expected), *left]


def test_weight_of_evidence_puts_like_levels_together():
    features = pl.DataFrame({"grade": np.repeat(["a", "b", "c"], 100)})
    bad = np.concatenate([np.arange(100) < count for count in (10, 60, 10)])
    distances = dob.Space.of(features, bad, (), woe=True).distances_from(0)
    assert distances[[100, 200]] == pytest.approx([1, 0])


@pytest.mark.parametrize("in_cells", [False, True])
def test_balanced_folds_shift_less_than_random_ones_and_ms_scv_more(in_cells, monkeypatch):
    if in_cells:
        monkeypatch.setattr(dob, "_LARGEST_CELL", 100)
        monkeypatch.setattr(rscv, "_LARGEST_CELL", 100)
    rng = np.random.default_rng(0)
    x, bad = rng.random((603, 2)), rng.random(603) < 0.3
    shift = {}
    for name in STRATIFIED:
        splits = splits_of(name, x, bad, folds=4, repeats=5)
        assert np.ptp([bad[test].sum() for _, test in splits]) <= 1
        shift[name] = np.mean([np.linalg.norm(x[test].mean(0) - x.mean(0)) for _, test in splits])
    assert shift["dob-scv"] < shift["stratified"] / 3 < shift["ms-scv"] / 12
    assert max(shift["db-scv1"], shift["db-scv2"], shift["rscv"]) < shift["stratified"]


def test_dob_woe_holds_no_distance_matrix():
    x = np.random.default_rng(0).random((6000, 5))
    tracemalloc.start()
    next(validation.DOBWOE(10).split(x, x[:, 0] > 0.9))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * x.nbytes


def test_grouped_folds_keep_borrowers_whole_and_spread_the_defaulters():
    rng = np.random.default_rng(0)
    firm = rng.integers(0, 200, 1000)
    bad = (firm < 20) & (rng.random(1000) < 0.7)
    splits = list(validation.StratifiedGroups(5).split(firm, bad, firm.astype(str)))
    for train, test in splits:
        assert not set(firm[train]) & set(firm[test])
        validation.check_leakage(firm, train, test)
    assert np.ptp([len(set(firm[test][bad[test]])) for _, test in splits]) <= 1
    assert np.ptp([len(test) for _, test in splits]) < 30


@pytest.mark.parametrize("horizon", [1, 12, 36])
def test_forward_splits_train_only_on_horizons_that_had_ended(horizon):
    days = np.random.default_rng(horizon).beta(5, 1, 2000) * 7000
    dates = pl.Series(np.datetime64("2000-01-31") + days.astype(int))
    splits = list(validation.ForwardSplit(4, horizon=horizon).split(dates, groups=dates))
    for train, test in splits:
        known = dates.dt.offset_by(f"{horizon}mo") < dates[test].dt.month_start().min()
        assert known.arg_true().to_list() == train.tolist()
    tested = np.concatenate([test for _, test in splits])
    assert sorted(tested) == (dates >= dates[tested].min()).arg_true().to_list()
    for spelling in (dates.to_pandas(), dates.to_list(), dates.cast(pl.String)):
        assert listed(validation.ForwardSplit(4, horizon=horizon).split(dates, groups=spelling)) == listed(splits)


def test_the_632_plus_blend_worked_by_hand():
    plus = validation.Bootstrap(blend=".632+")
    assert plus.estimate(0.4, 0.8, 0) == pytest.approx(0.8 - 0.4 * 0.632 / (1 - 0.368 / 2))
    assert plus.estimate(-0.1, 0.8, 0) == pytest.approx(-0.1)
    assert plus.estimate(0.9, 0.8, 0) == pytest.approx(0.632 * 0.9 + 0.368 * 0.8)


def test_the_criteria_agree_with_statsmodels():
    import statsmodels.api as sm

    rng = np.random.default_rng(0)
    x, bad = sm.add_constant(rng.normal(size=(300, 2))), rng.random(300) < 0.3
    peer = sm.Logit(bad, x).fit(disp=0)
    assert validation.aic(bad, peer.predict(), 3) == pytest.approx(peer.aic)
    assert validation.bic(bad, peer.predict(), 3) == pytest.approx(peer.bic)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: validation.DOBSCV(1), "at least 2"),
        (lambda: validation.MonteCarlo(test_size=20), "between 0 and 1"),
        (lambda: next(validation.KFold(5).split(range(3))), "3 rows cannot fill 5 folds"),
        (lambda: next(validation.DOBWOE(2).split(np.zeros((9, 1)))), "needs `y`"),
        (lambda: next(validation.StratifiedGroups(2).split(range(4), [0, 1, 0, 1])), "needs `groups`"),
        (lambda: next(validation.ForwardSplit().split(range(2), groups=[2001, 2002])), "an origination date"),
        (lambda: next(validation.ForwardSplit().split(range(2), groups=["2001-01", "2001-09"])), "longer history"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()


@pytest.mark.parametrize("form", ["%Y%m", "%Y%m%d"])
def test_forward_splits_do_not_take_a_run_of_digits_for_a_year(form):
    dates = pl.Series(np.arange("2001-01", "2006-01", dtype="datetime64[M]").astype("datetime64[D]"))
    with pytest.raises(InputError, match="like 2020-01-31"):
        list(validation.ForwardSplit(2).split(dates, groups=dates.dt.strftime(form)))
