import tracemalloc

import numpy as np
import polars as pl
import pytest
from scipy import stats
from sklearn.metrics.pairwise import euclidean_distances

from connectors.errors import InputError
from engine.loop.detectors.two_sample import detect
from engine.stats.shift.base import Loans, aligned
from engine.stats.shift.mmd import chi_square_sum_tail, mmd_shifts
from engine.stats.shift.space import Space
from tests.stats.samples import loans, over_sampled

NAMES = ["ks", "mmd", "autoencoder"]


def column(values):
    return pl.DataFrame({"x": values})


def levels(**counts):
    return column(np.repeat(list(counts), list(counts.values())))


def features(*arguments, **shift):
    return loans(*arguments, **shift).drop("bad")


def test_ks_agrees_with_scipy():
    random = np.random.default_rng(0)
    old, new = random.normal(size=3000).round(2), random.normal(0.08, size=2000).round(2)
    (shift,) = detect("ks", column(old), column(new))
    peer = stats.ks_2samp(old, new)
    assert shift.statistic == pytest.approx(peer.statistic)
    assert shift.p_value == pytest.approx(stats.kstwobign.sf(peer.statistic * np.sqrt(1200)))
    assert shift.p_value == pytest.approx(peer.pvalue, rel=0.1)


def test_whole_weights_give_the_statistic_of_repeated_rows():
    random = np.random.default_rng(0)
    old, new, weight = random.normal(size=200), random.normal(size=300), random.integers(0, 4, 200)
    (shift,) = detect("ks", column(old), column(new), weight)
    assert shift.statistic == pytest.approx(stats.ks_2samp(np.repeat(old, weight), new).statistic)


def test_chi_square_agrees_with_scipy_and_psi_with_a_case_by_hand():
    (shift,) = detect("ks", levels(a=500, b=300, c=200), levels(a=200, b=150, c=150))
    pearson, ratio = (stats.chi2_contingency([[500, 300, 200], [200, 150, 150]], lambda_=power) for power in (1, 0))
    assert shift.statistic == pytest.approx(pearson.statistic)
    assert shift.p_value == pytest.approx(max(pearson.pvalue, ratio.pvalue))
    assert shift.effect == pytest.approx(0.1 * np.log(0.5 / 0.4) + 0.1 * np.log(0.3 / 0.2) - 2 * (1 / 1000 + 1 / 500))


def test_a_thin_level_gets_an_exact_test():
    (shift,) = detect("ks", levels(a=10_000), levels(a=94, new=6))
    assert shift.p_value == pytest.approx(2 * stats.binom.sf(5, 6, 100 / 10_100))
    assert shift.material


def test_bonferroni_multiplies_by_the_number_of_features():
    old, new = features(500, 0), features(500, 1, income=0.3)
    alone = detect("ks", old[["income"]], new)[0]
    assert detect("ks", old, new)[0].p_value == pytest.approx(5 * alone.p_value)


@pytest.mark.parametrize(
    ("old", "new", "detail"),
    [
        ([1.0, 2.0] * 50, [1.0, 2.0, None, float("nan")] * 25, "missing: 0.0% to 50.0%"),
        ([None] * 100, [1.0] * 100, "missing: 100.0% to 0.0%"),
        ([5] * 100, [4] * 100, "above 4: 100.0% to 0.0%"),
        (["a"] * 100, ["a", "b", None, None] * 25, "a: 100.0% to 25.0%"),
    ],
)
def test_nulls_and_constants_shift_too(old, new, detail):
    (shift,) = detect("ks", column(old), column(new))
    assert (shift.p_value < 1e-7, shift.material, shift.detail) == (True, True, detail)
    assert np.isfinite(shift.effect)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("values", [[1.0] * 40, [None] * 40, ["a"] * 40, [f"id{row}" for row in range(300)]])
def test_a_table_does_not_differ_from_itself(name, values):
    (shift,) = detect(name, column(values), column(values))
    assert (shift.p_value, shift.material) == (pytest.approx(1), False)


@pytest.mark.parametrize("name", NAMES)
def test_a_real_shift_is_found_far_past_chance(name):
    shift = detect(name, features(2000, 0), features(1000, 1, income=0.7))[0]
    assert shift.signal == ("income" if name == "ks" else "features")
    assert shift.p_value < 1e-7
    assert shift.material
    if name != "autoencoder":
        assert shift.effect == pytest.approx(0.7**2, rel=0.4)


def test_only_the_joint_tests_see_a_change_of_correlation():
    old, new = features(3000, 0, correlation=-0.8), features(3000, 1, correlation=0.8)
    assert min(shift.p_value for shift in detect("ks", old, new)) > 0.05
    assert all(shift.p_value < 1e-7 and shift.material for name in NAMES[1:] for shift in detect(name, old, new))


@pytest.mark.parametrize(("name", "trials"), [("ks", 100), ("mmd", 30), ("autoencoder", 15)])
@pytest.mark.parametrize("weighted", [False, True])
def test_stable_data_raises_no_more_alarms_than_stated(name, trials, weighted):
    alarms = 0
    for trial in range(trials):
        old, new = ((over_sampled if weighted else loans)(rows, 1000 * rows + 2 * trial) for rows in (600, 300))
        weights = [table["weight"] if weighted else None for table in (old, new)]
        shifts = detect(name, old.drop("bad", "weight", strict=False), new, *weights, seed=trial)
        alarms += min(shift.p_value for shift in shifts) < 0.1
    assert alarms <= stats.binom.ppf(0.99, trials, 0.1)


def test_a_million_rows_a_hundredth_of_a_deviation_apart_raise_no_alarm_and_mmd_takes_little_memory():
    random = np.random.default_rng(0)
    old, new = column(random.normal(size=1_000_000)), column(random.normal(0.01, size=1_000_000))
    (ks,) = detect("ks", old, new)
    sides = Loans.of(old), Loans.of(new)
    tracemalloc.start()
    (mmd,) = mmd_shifts(*sides, seed=0, bandwidths=(1,))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [(shift.p_value < 0.001, shift.material) for shift in (ks, mmd)] == [(True, False)] * 2
    assert peak < 100e6


def test_mmd_agrees_with_the_exact_kernel_sum():
    old, new = Loans.of(features(200, 0)), Loans.of(features(200, 1, income=1))
    pooled = old.pooled_with(new)
    distances = euclidean_distances(Space.fit(pooled).points(pooled.features).astype(float))
    found = np.mean([[shift.statistic for shift in mmd_shifts(old, new, seed)] for seed in range(20)], axis=0)
    for multiple, statistic in zip((0.5, 1, 2), found, strict=True):
        kernel = np.exp(-((distances / (multiple * np.median(distances[distances > 0]))) ** 2) / 2) - np.eye(400)
        exact = (kernel[:200, :200].sum() + kernel[200:, 200:].sum()) / (200 * 199) - 2 * kernel[:200, 200:].mean()
        assert statistic == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize("p_value", [0.9, 0.4, 0.01, 1e-7, 1e-12])
def test_the_saddlepoint_tail_agrees_with_closed_forms(p_value):
    for degrees in (1, 5, 200):
        value = stats.chi2.isf(p_value, degrees)
        assert chi_square_sum_tail(np.full(degrees, 0.3), 0.3 * value) == pytest.approx(p_value, rel=0.15, abs=0)
    # Two chi-squares of two degrees are two exponentials.
    value = -6 * np.log(p_value)
    exact = (3 * np.exp(-value / 6) - np.exp(-value / 2)) / 2
    assert chi_square_sum_tail(np.array([3.0, 3, 1, 1]), value) == pytest.approx(exact, rel=0.15, abs=0)
    assert chi_square_sum_tail(np.ones(5), 5) == pytest.approx(stats.chi2.sf(5, 5), rel=0.01)


def test_too_few_loans_give_no_result_and_an_unknown_test_is_named():
    assert detect("mmd", features(100, 0), features(19, 1)) == []
    with pytest.raises(InputError, match="Did you mean 'mmd'"):
        detect("mdd", features(100, 0), features(100, 1))


def test_codes_that_lose_their_leading_zeros_have_not_shifted():
    before, now = aligned(Loans.of(column(["007", "120"])), Loans.of(column([7, 120])))
    assert now.features["x"].to_list() == before.features["x"].to_list() == ["007", "120"]
