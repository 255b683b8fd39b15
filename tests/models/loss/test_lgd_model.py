import numpy as np
import orjson
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from connectors.errors import InputError
from connectors.files import to_json
from engine.core.settings.lgd import ENSEMBLES, LEARNERS, EnsembleSettings, LossSettings
from engine.models.files import read_model, write_model
from engine.models.loss.model import fit_lgd
from engine.recovery import LgdRegressor, shift_scores
from replay.recoveries import simulate_recoveries

PAIR = simulate_recoveries(600, 300, shift="none")
FEATURES = PAIR.source.drop("lgd").with_columns(pl.when(pl.col("rating") > 3).then("rating"), empty=None)
NEW = PAIR.target.with_columns(empty=None)
SMALL = EnsembleSettings(members=2, clusters=2)


@pytest.mark.parametrize("learner", LEARNERS)
def test_each_learner_learns_and_stays_within_bounds(learner):
    model = LgdRegressor(learner).fit(FEATURES, PAIR.source["lgd"])
    assert model.score(NEW, NEW["lgd"]) > 0.35
    wild = model.predict(NEW.with_columns(pl.col(pl.Float64) * 1e6, sector=pl.lit("unseen")))
    assert ((wild >= 0) & (wild <= 1)).all()


@pytest.mark.parametrize("learner", LEARNERS)
def test_each_learner_follows_weights(learner):
    lost = np.arange(600) % 2
    assert LgdRegressor(learner).fit(FEATURES, lost, 1 + 8 * lost).predict(NEW).mean() > 0.62  # unweighted: 0.5


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("loans", [1, 20])
def test_each_learner_takes_a_small_window(learner, loans):
    assert np.isfinite(LgdRegressor(learner).fit(FEATURES[:loans], PAIR.source["lgd"][:loans]).predict(NEW)).all()


def test_losses_outside_the_bounds_are_clipped_before_the_fit():
    assert_allclose(LgdRegressor().fit([[1], [2], [3], [4]], [-0.5, 0.2, 0.4, 3.0]).predict([[1]]), 0.4)


@pytest.mark.parametrize(
    ("learner", "ensemble"), [*(("lightgbm", name) for name in ENSEMBLES), ("neighbours", "single")]
)
def test_a_stored_model_gives_the_same_figures(tmp_path, learner, ensemble):
    settings = LossSettings(lgd_learner=learner, lgd_ensemble=ensemble)
    model = fit_lgd(FEATURES[:200], PAIR.source["lgd"][:200], None, settings, 3, SMALL)
    expected = model.predict(NEW)
    write_model(tmp_path / "model.json", model)
    stored, _ = read_model(tmp_path / "model.json")
    assert_array_equal(stored.predict(NEW), expected)
    assert stored.features == tuple(sorted(FEATURES.drop("empty").columns))
    assert stored.predict(NEW[:0]).shape == (0,)


@pytest.mark.parametrize(
    ("learner", "ensemble"), [*((name, "single") for name in LEARNERS), *(("linear", name) for name in ENSEMBLES[1:])]
)
def test_a_loan_gets_the_same_figure_alone_as_in_a_batch(learner, ensemble):
    model = fit_lgd(FEATURES, PAIR.source["lgd"], None, LossSettings(lgd_learner=learner, lgd_ensemble=ensemble), 0)
    assert_array_equal([model.predict(loan)[0] for loan in NEW[:12].iter_slices(1)], model.predict(NEW)[:12])


@pytest.mark.parametrize(
    ("learner", "parameters"), [("linear", None), ("network", None), ("network", {"activation": "tanh"})]
)
def test_the_sums_in_fixed_order_agree_with_scikit_learns(learner, parameters):
    model = LgdRegressor(learner, parameters=parameters).fit(FEATURES, PAIR.source["lgd"])
    expected = model.mean_ + model.estimator_.predict(model.encoding_.matrix(NEW))
    assert_allclose(model.predict(NEW), expected.clip(0, 1), atol=1e-12)


def test_tied_neighbours_are_the_same_alone_as_in_a_batch():
    random = np.random.default_rng(0)
    grades = random.integers(0, 4, (9000, 4))
    model = LgdRegressor("neighbours").fit(grades[:4000], random.random(4000))
    assert_array_equal([model.predict(loan[None])[0] for loan in grades[4000:4040]], model.predict(grades[4000:])[:40])


def test_losses_in_percent_are_refused_and_not_clipped():
    percent = 100 * PAIR.source["lgd"]
    with pytest.raises(InputError, match="looks like a percentage"):
        LgdRegressor().fit(FEATURES, percent)
    with pytest.raises(InputError, match="looks like a percentage"):
        shift_scores(FEATURES, percent, NEW.drop("lgd"), NEW["lgd"])


def test_the_order_of_columns_changes_nothing_and_the_seed_does():
    def fitted(features, seed):
        settings = LossSettings(lgd_ensemble="meta-des")
        return to_json(fit_lgd(features, PAIR.source["lgd"], None, settings, seed, SMALL).to_dict())

    assert fitted(FEATURES, 0) == fitted(FEATURES[FEATURES.columns[::-1]].drop("empty"), 0) != fitted(FEATURES, 1)


@pytest.mark.parametrize(
    ("damage", "message"),
    [(lambda part: part.update(type="os.system"), "unknown type"), (lambda part: part["value"].pop("mean_"), "mean_")],
)
def test_a_damaged_model_is_refused_on_reading(tmp_path, damage, message):
    path = tmp_path / "model.json"
    write_model(path, fit_lgd(FEATURES, PAIR.source["lgd"], None, LossSettings(), 0))
    document = orjson.loads(path.read_bytes())
    damage(document["model"]["estimator"])
    path.write_bytes(orjson.dumps(document))
    with pytest.raises(InputError, match=f"model.json is not a usable model.*{message}"):
        read_model(path)


def test_an_ensemble_alone_turns_the_lgd_model_on():
    assert LossSettings.load().lgd_learner is None
    assert LossSettings.load(lgd_ensemble="Bagging").lgd_learner == "lightgbm"
