import numpy as np
import polars as pl
import pytest
from scipy import stats

from connectors.errors import InputError
from engine.recovery import LgdRegressor, shift_scores
from replay.recoveries import simulate_recoveries


def scores_of(source, target, **weights):
    return shift_scores(source.drop("lgd"), source["lgd"], target.drop("lgd"), target["lgd"], **weights)


def test_losses_follow_the_stated_mixture():
    def below(recovery):
        return 0.6 * stats.norm.cdf(recovery, 0.82, 0.11) + 0.4 * stats.norm.cdf(recovery, 0.2, 0.12)

    recovery = 1 - simulate_recoveries(20_000, 1).source["lgd"].to_numpy()
    for point in (0, 0.2, 0.5, 0.8, 0.999):
        assert (recovery <= point).mean() == pytest.approx(below(point), abs=0.012)


def test_covariate_shift_moves_features_and_keeps_the_loss_given_them():
    pair = simulate_recoveries(8000, 3000, "covariate")
    scores = scores_of(pair.source, pair.target)
    assert scores.feature_shift > 5 * scores.feature_shift_by_chance
    predicted = LgdRegressor().fit(pair.source.drop("lgd"), pair.source["lgd"]).predict(pair.target)
    assert np.polyfit(predicted, pair.target["lgd"], 1) == pytest.approx([1, 0], abs=0.08)


def test_conditional_shift_keeps_each_base_feature_and_changes_its_link():
    pair = simulate_recoveries(5000, 5000, "conditional")
    base = ["collateral_cover", "leverage", "liquidity", "cycle", "spread", "rating"]
    assert all(stats.ks_2samp(pair.source[name], pair.target[name]).pvalue > 0.002 for name in [*base, "lgd"])
    before, now = (
        table.select(pl.corr(name, "lgd") for name in base).to_numpy() for table in (pair.source, pair.target)
    )
    assert np.abs(before - now).max() > 0.2


def test_label_shift_keeps_features_given_the_loss():
    pair = simulate_recoveries(8000, 8000, "label")
    assert pair.target["lgd"].mean() - pair.source["lgd"].mean() > 0.15
    before, now = (np.polyfit(table["lgd"], table["collateral_cover"], 1) for table in (pair.source, pair.target))
    assert before == pytest.approx(now, abs=0.08)


def test_feature_sets_and_seeds():
    equal, smaller, larger = (simulate_recoveries(50, 50, features=name) for name in ("equal", "smaller", "larger"))
    assert set(smaller.target.columns) < set(smaller.source.columns) == set(equal.target.columns)
    assert set(larger.source.columns) < set(larger.target.columns)
    assert equal.source.equals(simulate_recoveries(50, 9, "label").source)
    assert not equal.source.equals(simulate_recoveries(50, 50, seed=1).source)


@pytest.mark.parametrize(
    ("design", "named"),
    [
        ({"shift": "other"}, "shift"),
        ({"strength": 3}, "strength"),
        ({"target_loans": 10**9}, "loans"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_bad_design_is_refused(design, named):
    with pytest.raises(InputError, match=named):
        simulate_recoveries(**design)


def test_shift_scores_match_scipy():
    source = pl.DataFrame({"kind": ["a"] * 6 + ["b"] * 2, "lgd": [0.0] * 6 + [1.0] * 2, "old": 1})
    target = pl.DataFrame({"kind": ["a", "b", "c", None], "lgd": [0.0, 1.0, 1.0, 1.0], "new": 1})
    scores = scores_of(source, target)
    # Half a loan is added to each bin that either portfolio uses.
    assert scores.feature_shift == pytest.approx(stats.entropy([6.5, 2.5, 0.5, 0.5], [1.5] * 4))
    assert scores.label_shift == pytest.approx(stats.entropy([6.5, 2.5], [1.5, 3.5]))
    assert (scores.overlap, scores.source_only, scores.target_only) == (0.5, ["old"], ["new"])
    weighted = scores_of(source, target, target_weight=[9, 1, 1, 1])
    assert weighted.label_shift == pytest.approx(stats.entropy([6.5, 2.5], [3.5, 1.5]))


def test_an_unshifted_target_rarely_passes_the_chance_level():
    pairs = (simulate_recoveries(2000, 100, "none", features="smaller", seed=seed) for seed in range(30))
    found = [scores_of(pair.source, pair.target) for pair in pairs]
    assert sum(scores.label_shift > scores.label_shift_by_chance for scores in found) <= 5
    assert sum(scores.feature_shift > scores.feature_shift_by_chance for scores in found) <= 5


def test_advice():
    pair = simulate_recoveries(3000, 300, "label")
    assert "do not use zero-shot" in scores_of(pair.source, pair.target).advice
    assert "is likely to help" in scores_of(pair.source[300:], pair.source[:300]).advice
    assert "doubtful" in scores_of(pair.source, pair.target.with_columns(pl.col("rating", "cycle") + 50)).advice
    assert "enough loans" in scores_of(pair.target, pair.source).advice
    assert "under 30%" in scores_of(pair.source["rating", "lgd"], pair.target.drop("rating")).advice
