"""The forward pass: a token for each feature, masked self-attention, and a mixture or a point estimate on top."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from engine.core.protocols import Floats
from engine.models.loss.transfer.parameters import BLOCKS, HEAD_WIDTH, Weights
from engine.models.loss.transfer.tokens import Inputs

_LEAST_SCALE = 0.01
# A component's mean may pass the bounds by this much, and so put nearly all its mass on 0 or on 1.
_OVERHANG = 0.2
_ROWS_PER_CALL = 128


class Outputs(NamedTuple):
    """Arrays with a row for each loan and, but for `loss`, a column for each component.

    The point-estimate head has one component, whose mean alone has a meaning; its loss is the squared error.
    """

    log_weights: Any
    means: Any
    scales: Any
    log_likelihoods: Any
    loss: Any


def _normalised(tokens: jax.Array) -> jax.Array:
    centred = tokens - tokens.mean(axis=-1, keepdims=True)
    return centred * jax.lax.rsqrt((centred**2).mean(axis=-1, keepdims=True) + 1e-5)


def _tokenise(weights: Weights, inputs: Inputs) -> jax.Array:
    hidden = jax.nn.gelu(inputs.numbers[..., None] * weights["slot.gain"] + weights["slot.shift"])
    numbers = jnp.einsum("lsh,shw->lsw", hidden, weights["slot.output"])
    tokens = jnp.where(inputs.codes[..., None] > 0, jnp.asarray(weights["categories"])[inputs.codes], numbers)
    tokens = jnp.where(inputs.present[..., None], tokens + weights["slot.bias"], 0)
    summary = jnp.broadcast_to(weights["summary"], (len(tokens), 1, tokens.shape[-1]))
    return jnp.concatenate([summary, tokens], axis=1)


def _block(weights: Weights, block: int, tokens: jax.Array, present: jax.Array) -> jax.Array:
    def heads(values: jax.Array) -> jax.Array:
        return values.reshape(*values.shape[:2], -1, HEAD_WIDTH)

    normalised = _normalised(tokens)
    keys, values = jnp.split(normalised @ weights[f"block{block}.key_value"], 2, axis=-1)
    if block == BLOCKS - 1:  # The head reads the summary token alone.
        tokens, normalised = tokens[:, :1], normalised[:, :1]
    queries = normalised @ weights[f"block{block}.query"]
    scores = jnp.einsum("lqhw,lkhw->lhqk", heads(queries), heads(keys)) / np.sqrt(HEAD_WIDTH)
    attention = jax.nn.softmax(jnp.where(present[:, None, None, :], scores, -jnp.inf))
    attended = jnp.einsum("lhqk,lkhw->lqhw", attention, heads(values)).reshape(tokens.shape)
    tokens = tokens + attended @ weights[f"block{block}.mix"]
    signal, gate = jnp.split(_normalised(tokens) @ weights[f"block{block}.expand"], 2, axis=-1)
    return tokens + (signal * jax.nn.gelu(gate)) @ weights[f"block{block}.contract"]


def _mixture(head: jax.Array, label_shift: Any, lgd: jax.Array) -> Outputs:
    logits, locations, widths = jnp.split(head, 3, axis=-1)
    means = (1 + 2 * _OVERHANG) * jax.nn.sigmoid(locations) - _OVERHANG
    scales = _LEAST_SCALE + jax.nn.softplus(widths)
    log_weights = jax.nn.log_softmax(logits + label_shift[:-1] + label_shift[-1] * means)
    z = (lgd - means) / scales
    # A loss of exactly 0 or 1 counts the whole tail beyond it. As a density, it would shrink a component to a spike.
    tail = jax.scipy.special.log_ndtr(jnp.where(lgd <= 0, z, -z))
    inside = -(z**2) / 2 - jnp.log(scales * np.sqrt(2 * np.pi))
    log_likelihoods = jnp.where((lgd <= 0) | (lgd >= 1), tail, inside)
    return Outputs(log_weights, means, scales, log_likelihoods, -jax.nn.logsumexp(log_weights + log_likelihoods, -1))


@jax.jit
def forward(weights: Weights, inputs: Inputs, lgd: jax.Array) -> Outputs:
    tokens = _tokenise(weights, inputs)
    present = jnp.pad(inputs.present, ((0, 0), (1, 0)), constant_values=True)
    for block in range(BLOCKS):
        tokens = _block(weights, block, tokens, present)
    head = _normalised(tokens[:, 0]) @ weights["head.matrix"] + weights["head.bias"]
    if head.shape[-1] > 1:
        return _mixture(head, jax.lax.stop_gradient(weights["label_shift"]), lgd[:, None])
    unused = jnp.zeros_like(head)
    return Outputs(unused, head, unused, unused, (head[:, 0] - lgd) ** 2)


def evaluate(weights: Weights, inputs: Inputs, lgd: Floats | None = None) -> Outputs:
    """`forward` for any number of loans, in calls of one shape: it compiles once, and its memory is bounded."""
    loans = len(inputs.numbers)
    known = np.zeros(loans, np.float32) if lgd is None else lgd.astype(np.float32)
    on_device, parts = jax.device_put(weights), []
    for start in range(0, loans, _ROWS_PER_CALL):
        rows = np.minimum(np.arange(start, start + _ROWS_PER_CALL), loans - 1)
        parts.append(jax.device_get(forward(on_device, inputs.take(rows), known[rows])))
    return Outputs(*(np.concatenate(pieces)[:loans].astype(np.float64) for pieces in zip(*parts, strict=True)))
