import numpy as np
import orjson
import polars as pl
import pytest
from scipy.special import expit, logit
from scipy.stats import norm, rankdata

from connectors.errors import InputError
from connectors.files import to_json
from engine.stats.encoding import Encoding
from engine.stats.metrics import gini


@pytest.fixture(scope="module")
def book():
    rng = np.random.default_rng(0)
    region = rng.integers(0, 30, 4000)
    features = pl.DataFrame(
        {
            "postcode": pl.Series([f"{code:05}" for code in rng.integers(0, 2000, 4000)], dtype=pl.Categorical),
            "region": pl.Series([f"r{code}" if code else None for code in region], dtype=pl.Categorical),
            "income": pl.Series(np.where(rng.random(4000) < 0.1, np.nan, rng.lognormal(10, 2, 4000))).fill_nan(None),
            "empty": pl.Series([None] * 4000, dtype=pl.Float64),
        }
    )
    return features, rng.random(4000) < expit(region / 10 - 3)


def test_a_level_of_noise_tells_the_training_matrix_nothing(book):
    features, bad = book
    encoding, matrix = Encoding.fit(features, bad)
    postcode, region = encoding.features.index("postcode"), encoding.features.index("region")
    assert abs(gini(bad, matrix[:, postcode])) < 0.08
    assert gini(bad, encoding.matrix(features)[:, postcode]) > 0.6
    assert gini(bad, matrix[:, region]) > 0.35


def test_shrinkage_worked_by_hand():
    # Mean 1/2, noise 1/4, variance between levels (2 * 2**2 / 8 - 1/4) / 8 = 3/32, so the prior weighs 8/3.
    features = pl.DataFrame({"x": ["a"] * 8 + ["b"] * 8})
    encoding, _ = Encoding.fit(features, [1] * 6 + [0] * 8 + [1] * 2)
    rate = 0.5 + 2 / (8 + 8 / 3)
    scored = encoding.matrix(pl.DataFrame({"x": ["a", "b", "new", None]}))
    assert scored[:, 0] == pytest.approx([logit(rate), -logit(rate), 0, 0])


@pytest.mark.parametrize("numbers", ["raw", "standard", "rank_gauss"])
def test_stored_reordered_and_recoded_frames_give_the_same_matrix(book, numbers):
    features, bad = book
    encoding, _ = Encoding.fit(features, bad, numbers=numbers)
    expected = encoding.matrix(features)
    stored = Encoding.from_dict(orjson.loads(to_json(encoding.to_dict())))
    other = features.select(reversed(features.columns)).cast({"region": pl.String}).with_columns(extra=1)
    np.testing.assert_array_equal(stored.matrix(other), expected)
    np.testing.assert_array_equal(stored.matrix(other[7:8]), expected[7:8])
    assert Encoding.fit(other.drop("extra"), bad, numbers=numbers)[0] == encoding
    assert np.isnan(expected).any() == (numbers == "raw")
    assert stored.matrix(other[:0]).shape == (0, len(encoding.sources))


def test_the_unit_of_weight_does_not_matter_and_a_target_may_be_a_share(book):
    features, bad = book
    weight = np.random.default_rng(1).random(len(bad))
    one, other = (Encoding.fit(features, 0.2 + bad / 2, weight * unit, numbers="standard")[1] for unit in (1, 1000))
    np.testing.assert_allclose(one, other, atol=1e-8)
    assert np.average(one[:, 1], weights=weight) == pytest.approx(0, abs=1e-9)


def test_rank_gauss_is_the_normal_score_of_the_rank_and_stays_frozen():
    values = np.random.default_rng(0).lognormal(0, 1, 5000)
    encoding, matrix = Encoding.fit(pl.DataFrame({"x": values}), values > 1, numbers="rank_gauss")
    np.testing.assert_allclose(matrix[:, 0], norm.ppf((rankdata(values) - 0.5) / 5000), atol=0.03)
    assert encoding.matrix(pl.DataFrame({"x": values * np.e})).mean() == pytest.approx(1, abs=0.05)


def test_a_missing_or_mistyped_column_is_named(book):
    features, bad = book
    encoding, _ = Encoding.fit(features, bad)
    with pytest.raises(InputError, match=r"'income'\. Did you mean 'Income'"):
        encoding.matrix(features.rename({"income": "Income"}))
    with pytest.raises(InputError, match="'income' is numeric, but holds 'high'"):
        encoding.matrix(features.with_columns(income=pl.lit("high")))
