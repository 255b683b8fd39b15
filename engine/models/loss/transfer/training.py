"""Training from scratch, and fine-tuning frozen and then unfrozen, each with early stopping."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import optax

from engine.core.protocols import Floats
from engine.models.loss.defaults import Defaults
from engine.models.loss.transfer.label_shift import weight_correction
from engine.models.loss.transfer.network import evaluate, forward
from engine.models.loss.transfer.parameters import Network, Weights, carry_over, new_network
from engine.models.loss.transfer.tokens import Inputs, Schema

_BATCH = 64
_STEPS_PER_CALL = 8
_MOST_CALLS_PER_EPOCH = 64
_PATIENCE = 6
_RATE = 5e-3
_FROZEN_RATE = 3e-3
_UNFROZEN_RATE = 1e-3
_MASKED_SHARE = 0.05
_UNKNOWN_SHARE = 0.05
_HELD_OUT_ONE_IN = 5
_ADAMW = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam(), optax.add_decayed_weights(0.01))


@dataclass(frozen=True)
class Split:
    """A portfolio's loans to learn from, and the fifth that is held out, stratified by loss."""

    training: Defaults
    validation: Defaults

    @classmethod
    def of(cls, loans: Defaults, random: np.random.Generator) -> Split:
        by_loss = np.lexsort((random.random(len(loans)), loans.lgd))
        held_out = np.zeros(len(loans), dtype=np.bool_)
        held_out[by_loss[random.integers(_HELD_OUT_ONE_IN) :: _HELD_OUT_ONE_IN]] = True
        return cls(loans.take(np.flatnonzero(~held_out)), loans.take(np.flatnonzero(held_out)))

    def validation_loss(self, network: Network) -> float:
        return _mean_loss(network.weights, network.schema.encode(self.validation.features), self.validation)


def train(split: Split, width: int, components: int, epochs: int, random: np.random.Generator) -> Network:
    network = new_network(Schema.of(split.training.features), width, components, random)
    return _descend(network, split, _rates(network, _RATE), epochs, random)


def fine_tune(source: Network, split: Split, correct: bool, epochs: int, random: np.random.Generator) -> Network:
    network, free = carry_over(source, Schema.of(split.training.features, source.schema), random)
    if correct:
        # Where the losses have not shifted, a correction only adds noise.
        network = min(network, correct_label_shift(network, split.training), key=split.validation_loss)
    network = _descend(network, split, {name: _FROZEN_RATE * ones for name, ones in free.items()}, epochs // 4, random)
    return _descend(network, split, _rates(network, _UNFROZEN_RATE), epochs, random)


def correct_label_shift(network: Network, loans: Defaults) -> Network:
    if not network.components:
        return network
    outputs = evaluate(network.weights, network.schema.encode(loans.features), loans.lgd)
    correction = weight_correction(outputs.log_weights, outputs.means, outputs.log_likelihoods, loans.relative_weight)
    label_shift = network.weights["label_shift"] + correction.astype(np.float32)
    return replace(network, weights=network.weights | {"label_shift": label_shift})


def _rates(network: Network, rate: float) -> Weights:
    return {name: np.full_like(value, rate) for name, value in network.weights.items()}


def _mean_loss(weights: Weights, inputs: Inputs, loans: Defaults) -> float:
    return float(np.average(evaluate(weights, inputs, loans.lgd).loss, weights=loans.weight))


@jax.jit
def _steps(weights: Weights, state: Any, rates: Weights, cooling: float, batches: Any) -> tuple[Weights, Any]:
    """Rates are data, a figure for each weight, so freezing needs no second compilation."""

    def step(carried: tuple[Weights, Any], batch: Any) -> tuple[tuple[Weights, Any], None]:
        (before, moments), (inputs, lgd, weight) = carried, batch
        gradients = jax.grad(lambda trial: (weight * forward(trial, inputs, lgd).loss).mean())(before)
        moves, moments = _ADAMW.update(gradients, moments, before)
        after = {name: before[name] - cooling * rates[name] * moves[name] for name in before}
        return (after | {"label_shift": before["label_shift"]}, moments), None

    return jax.lax.scan(step, (weights, state), batches)[0]


def _batches(schema: Schema, inputs: Inputs, lgd: Floats, weight: Floats, random: np.random.Generator) -> Any:
    """Random loans, with some features hidden and some categories unknown, so that the network learns both cases."""
    rows = random.integers(len(lgd), size=(_STEPS_PER_CALL, _BATCH))
    numbers, codes, present = inputs.take(rows)
    codes = np.where(random.random(codes.shape) < _UNKNOWN_SHARE, schema.unknown_codes, codes)
    present &= random.random(present.shape) >= _MASKED_SHARE
    return Inputs(numbers, codes, present), lgd[rows].astype(np.float32), weight[rows].astype(np.float32)


def _descend(network: Network, split: Split, rates: Weights, epochs: int, random: np.random.Generator) -> Network:
    """The weights that validated best, which may be those that it started with."""
    schema, training, weight = network.schema, split.training, split.training.relative_weight
    inputs, held_out = schema.encode(training.features), schema.encode(split.validation.features)
    calls = min(-(-len(training) // (_BATCH * _STEPS_PER_CALL)), _MOST_CALLS_PER_EPOCH)
    weights, rates = jax.device_put((network.weights, rates))
    state = _ADAMW.init(weights)
    best, best_loss, best_epoch = weights, _mean_loss(weights, held_out, split.validation), -1
    for epoch in range(epochs):
        cooling = np.float32((1 + np.cos(np.pi * epoch / epochs)) / 2)
        for _ in range(calls):
            batches = _batches(schema, inputs, training.lgd, weight, random)
            weights, state = _steps(weights, state, rates, cooling, batches)
        loss = _mean_loss(weights, held_out, split.validation)
        if loss < best_loss:
            best, best_loss, best_epoch = weights, loss, epoch
        elif epoch - best_epoch >= _PATIENCE:
            break
    return Network(schema, jax.device_get(best))
