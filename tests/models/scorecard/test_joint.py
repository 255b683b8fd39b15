import numpy as np
import polars as pl
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from connectors.errors import InputError
from engine import Scorecard


def accounts(count):
    """A low balance looks safe alone, and is risky among accounts in the same arrears."""
    rng = np.random.default_rng(0)
    balance = rng.integers(0, 4, count)
    behind = (rng.random(count) < 0.1 + 0.2 * balance).astype(int)
    kind = rng.choice(["a", "b", "c"], count)
    bad = rng.random(count) < expit(-1.5 + 2.5 * behind - np.array([0, 0.6, 0.7, 0.8])[balance] + 0.3 * (kind == "a"))
    return pl.DataFrame({"balance": balance, "behind": behind, "kind": kind}), bad


def test_on_many_loans_it_is_logistic_regression_on_the_bins():
    features, bad = accounts(60_000)
    weight, dummies = 1.0 + features["behind"].to_numpy(), features.to_dummies(drop_first=True).to_numpy()
    expected = LogisticRegression(C=1e6, tol=1e-8).fit(dummies, bad, weight).predict_proba(dummies)
    assert Scorecard(joint=True).fit(features, bad, weight).predict_proba(features) == pytest.approx(
        expected, abs=0.015
    )
    assert np.abs(Scorecard(min_iv_gain=0).fit(features, bad, weight).predict_proba(features) - expected).max() > 0.05


def test_it_follows_cuts_and_special_values_and_is_saved_whole(tmp_path):
    features, bad = accounts(3_000)
    features = features.with_columns(empty=pl.lit(None, pl.Float64), same=1)
    card = Scorecard(joint=True, cuts={"behind": [0.5]}, special={"balance": [0]}).fit(features, bad)
    assert {"[0.5, inf)", "special 0"} <= set(card.table_["bin"])
    assert set(card.coefficients_) == {"balance", "behind", "kind"}
    card.save(tmp_path / "card.json")
    again = Scorecard.load(tmp_path / "card.json")
    assert again.joint
    assert again.points(features).tolist() == card.points(features).tolist()


def test_classes_that_a_feature_separates_get_finite_points():
    features = pl.DataFrame({"x": np.arange(200)})
    pd = Scorecard(joint=True).fit(features, np.arange(200) >= 150).predict_proba(features)[:, 1]
    assert 0 < pd[0] < 0.05 < 0.6 < pd[-1] < 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"joint": True, "ridge": 1}, "leave out ridge"),
        ({"monotone": "false"}, "true or false"),
        ({"min_iv_gain": float("nan")}, "zero or more"),
    ],
)
def test_settings_that_would_be_passed_over_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Scorecard(**settings).fit(*accounts(200))
