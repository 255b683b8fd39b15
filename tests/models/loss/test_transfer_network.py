import subprocess
import sys
from copy import copy

import numpy as np
import orjson
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from connectors.errors import InputError
from replay.recoveries import simulate_recoveries

pytest.importorskip("jax", reason="the 'transfer' extra is not installed")

from safetensors import safe_open
from safetensors.numpy import save_file

from engine.models.loss.transfer import training
from engine.models.loss.transfer.network import evaluate
from engine.models.loss.transfer.parameters import carry_over
from engine.models.loss.transfer.tokens import Inputs, Schema
from engine.recovery import TransferRegressor

PAIR = simulate_recoveries(2000, 1100, "covariate", seed=50)
TARGET, TEST = PAIR.target[:100], PAIR.target[100:]


def columns(table):
    return table.drop("lgd"), table["lgd"]


@pytest.fixture(scope="module")
def source():
    return TransferRegressor(epochs=15).fit(*columns(PAIR.source))


def test_transfer_beats_target_only_on_a_small_target(source):
    before = source.predict(TEST)
    transfer, alone = (
        source.fine_tune(*columns(TARGET), fallback=False),
        TransferRegressor(epochs=15).fit(*columns(TARGET)),
    )
    assert transfer.score(*columns(TEST)) > alone.score(*columns(TEST)) > 0.2
    assert_array_equal(source.predict(TEST), before)


def test_falls_back_when_the_source_misleads():
    reversed_losses = PAIR.target[:400].with_columns(lgd=1 - pl.col("lgd"))
    brief = TransferRegressor(epochs=3).fit(*columns(PAIR.source))
    kept = brief.fine_tune(*columns(reversed_losses))
    assert kept.regime_ == "target-only"
    assert kept.validation_loss_["target-only"] < kept.validation_loss_["transfer"]
    alone = TransferRegressor(epochs=3).fit(*columns(reversed_losses))
    assert kept.validation_loss_["target-only"] == alone.validation_loss_["single"]
    assert_array_equal(kept.predict(TEST), alone.predict(TEST))
    assert brief.fine_tune(*columns(PAIR.target[:400])).regime_ == "transfer"
    assert brief.fine_tune(*columns(reversed_losses), fallback=False).regime_ == "transfer"


def test_with_no_seed_the_fallback_does_not_learn_from_the_loans_that_judge_it(source, monkeypatch):
    splits = []
    monkeypatch.setattr(training, "_descend", lambda network, split, *_: splits.append(split) or network)
    copy(source).set_params(random_state=None).fine_tune(*columns(TARGET))
    assert len(splits) == 3 and all(each.validation.features.equals(splits[0].validation.features) for each in splits)


@pytest.mark.parametrize(("levels", "others"), [(["Y", "N"], ["yes", "false"]), (["007", "120"], [7, 120])])
def test_categories_are_the_same_tokens_however_they_are_spelt(levels, others):
    learnt, respelt = pl.DataFrame({"kind": levels * 5}), pl.DataFrame({"kind": others * 5})
    schema = Schema.of(learnt)
    assert_array_equal(schema.encode(respelt).codes, schema.encode(learnt).codes)
    assert Schema.of(respelt, schema) == schema


def test_a_word_among_numbers_is_masked_like_an_empty_cell(source):
    def with_gaps(loans, word):
        text = pl.col("leverage").cast(pl.String)
        filled = pl.when(pl.int_range(pl.len()) % 10 > 0).then(text if word else "leverage").otherwise(pl.lit(word))
        return loans.with_columns(leverage=filled)

    assert_array_equal(source.predict(with_gaps(TEST, "NO HIT")), source.predict(with_gaps(TEST, None)))
    worded, empty = (TransferRegressor(epochs=1).fit(*columns(with_gaps(TARGET, word))) for word in ("NO HIT", None))
    assert np.isfinite(worded.predict(TEST)).all()
    assert_array_equal(worded.predict(TEST), empty.predict(TEST))


@pytest.mark.parametrize("junk", [0.0, -7.0, 1e30, np.nan])
def test_a_masked_value_cannot_change_a_prediction(source, junk):
    network, random = source.network_, np.random.default_rng(0)
    numbers, codes, present = network.schema.encode(TEST)
    present &= random.random(present.shape) < 0.6
    expected = evaluate(network.weights, Inputs(numbers, codes, present))
    other = np.where(present, numbers, np.float32(junk)), np.where(present, codes, codes[::-1])
    np.testing.assert_equal(evaluate(network.weights, Inputs(*other, present)), expected)
    moved = evaluate(network.weights, Inputs(numbers + present, codes, present))
    assert np.abs(moved.log_weights - expected.log_weights).max() > 0.1


def test_a_masked_feature_is_as_if_the_network_never_had_it(source, caplog):
    fewer = TEST.drop("lgd", "leverage", "sector")
    without, _ = carry_over(source.network_, Schema.of(fewer, source.network_.schema), np.random.default_rng(0))
    masked = source.predict_distribution(fewer)
    assert "masked: leverage, sector" in caplog.text
    assert_allclose(evaluate(without.weights, without.schema.encode(fewer)).means, masked.means, atol=1e-5)
    assert_array_equal(source.predict(TEST.with_columns(leverage=None, sector=None)), masked.mean())


def test_predicted_densities_integrate_to_one_and_cover(source):
    mixture, grid = source.predict_distribution(TEST), np.linspace(-4, 5, 3001)
    assert_allclose(np.trapezoid(mixture.density(grid), grid), 1, atol=1e-6)
    assert np.trapezoid(mixture.portfolio_density(grid), grid) == pytest.approx(1)
    low, high = mixture.quantiles([0.05, 0.95]).T
    assert ((low <= TEST["lgd"].to_numpy()) & (TEST["lgd"].to_numpy() <= high)).mean() == pytest.approx(0.9, abs=0.05)
    valley, peak = mixture.portfolio_density([0.5, 0.18])
    assert peak > 2 * valley


def test_the_training_loss_is_the_distributions_own_likelihood(source):
    loans = TEST[:3]
    mixture = source.predict_distribution(loans)
    expected = [mixture.chance_of_no_loss()[0], mixture.density([0.4])[1, 0], mixture.chance_of_total_loss()[2]]
    assert_allclose(np.exp(source.log_likelihood(loans, [-0.1, 0.4, 1])), expected, rtol=1e-3)


def test_unknown_categories_share_one_token(source):
    one, other, known = (source.predict(TEST.with_columns(seniority=pl.lit(name))) for name in ("x", "y", "senior"))
    assert_array_equal(one, other)
    assert one.mean() > known.mean()


def test_the_first_stage_freezes_shared_tokens_and_the_first_block(source, monkeypatch):
    stages, descend = [], training._descend

    def watched(network, split, *rest):
        # Validating on the training loans keeps early stopping from handing back the starting weights.
        stages.append((network, descend(network, training.Split(split.training, split.training), *rest)))
        return stages[-1][1]

    monkeypatch.setattr(training, "_descend", watched)
    target = TARGET.with_columns(a_new=pl.col("lgd") ** 2, sector=pl.lit("mining"))
    tuned = source.fine_tune(*columns(target), fallback=False)
    (start, frozen), (_, final) = ((before.weights, after.weights) for before, after in stages)
    assert_array_equal(frozen["block0.expand"], source.network_.weights["block0.expand"])
    assert_array_equal(frozen["slot.output"][1:11], source.network_.weights["slot.output"][:10])
    assert (frozen["slot.output"][0] != start["slot.output"][0]).all()
    assert (frozen["categories"] != start["categories"])[1:11].any(axis=1).tolist() == [False] * 6 + [True] + [
        False
    ] * 3
    assert (final["block0.expand"] != frozen["block0.expand"]).any()
    assert tuned.features_[0] == "a_new"


def test_the_correction_moves_the_portfolio_to_the_targets_losses(source):
    shifted = simulate_recoveries(1, 1500, "label", seed=50).target
    loans = training.Defaults.of(*columns(shifted[:300]))
    corrected = TransferRegressor()._holding(training.correct_label_shift(source.network_, loans), "transfer", {})
    before, after = (abs(model.predict(shifted[300:]).mean() - shifted["lgd"].mean()) for model in (source, corrected))
    assert after < before / 2


def test_weights_count():
    lost = np.arange(400) % 2
    model = TransferRegressor(epochs=15).fit(PAIR.source[:400].drop("lgd"), 0.2 + 0.6 * lost, 1 + 8 * lost)
    assert model.predict(TEST).mean() > 0.62  # unweighted: 0.5


def test_a_stored_network_gives_the_same_figures(source, tmp_path):
    source.save(tmp_path / "one.safetensors")
    TransferRegressor(epochs=15).fit(PAIR.source.drop("lgd").to_pandas(), PAIR.source["lgd"]).save(tmp_path / "two")
    assert (tmp_path / "one.safetensors").read_bytes() == (tmp_path / "two").read_bytes()
    stored = TransferRegressor.load(tmp_path / "two")
    assert_array_equal(stored.predict(TEST[TEST.columns[::-1]]), source.predict(TEST))
    assert_allclose(stored.predict(TEST[200:201]), source.predict(TEST)[200:201], atol=1e-6)


def test_damaged_and_later_files_are_refused(source, tmp_path):
    path = tmp_path / "model.safetensors"
    source.save(path)
    with safe_open(path, "numpy") as file:
        ((key, header),) = file.metadata().items()
    weights, later = source.network_.weights, orjson.dumps(orjson.loads(header) | {"version": 2}).decode()
    for damage, message in (
        (lambda: path.write_bytes(path.read_bytes()[:-9]), "damaged"),
        (lambda: save_file(weights, path), "not a vintage-engine transfer network"),
        (lambda: save_file(weights | {"slot.bias": weights["summary"].copy()}, path, {key: header}), "slot.bias"),
        (lambda: save_file(weights, path, {key: later}), "version 2"),
        (path.unlink, "Cannot read"),
    ):
        damage()
        with pytest.raises(InputError, match=message):
            TransferRegressor.load(path)


def test_bad_input_is_named(source):
    with pytest.raises(InputError, match="needs 20 loans"):
        source.fine_tune(*columns(TARGET[:19]))
    with pytest.raises(InputError, match="none of the source's features"):
        source.fine_tune(np.ones((100, 2)), TARGET["lgd"])
    with pytest.raises(InputError, match="'rating' holds text"):
        source.predict(TEST.with_columns(rating=pl.lit("AA")))


@pytest.mark.parametrize(("absent", "verb"), [("jax", "fit"), ("safetensors", "predict")])
def test_without_the_extra_the_command_says_how_to_install_it(absent, verb):
    words = ["transfer", verb, "a", "b", "--out", "c.csv"]
    script = f"import sys; sys.modules[{absent!r}] = None; from engine.cli import main; main({words})"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 2
    assert "pip install '.[transfer]'" in result.stderr
