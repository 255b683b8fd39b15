"""The network's weights: how they start, and how they move from one schema to another."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from engine.models.loss.transfer.tokens import Schema

Weights = dict[str, NDArray[np.float32]]

BLOCKS = 2
HEAD_WIDTH = 8
_TOKENIZER_WIDTH = 4


@dataclass(frozen=True)
class Network:
    """A schema and its weights. Those named `slot.*` have a row for each slot, and `categories` one for each code."""

    schema: Schema
    weights: Weights

    @property
    def width(self) -> int:
        return len(self.weights["summary"])

    @property
    def components(self) -> int:
        """The size of the mixture; 0 for the point-estimate head."""
        return len(self.weights["head.bias"]) // 3


def new_network(schema: Schema, width: int, components: int, random: np.random.Generator) -> Network:
    def matrix(*shape: int, gain: float = 1.0) -> NDArray[np.float64]:
        return random.normal(0, gain / np.sqrt(shape[-2]), shape)

    # The components start spread over 0..1 with equal weights, so that each takes one regime of losses.
    spread_out = np.linspace(-1, 1, components + 2)[1:-1] * 2
    head = np.concatenate([np.zeros(components), spread_out, np.full(components, -1.8)]) if components else [0.5]
    weights = {
        "slot.gain": random.normal(0, 1, (schema.slots, _TOKENIZER_WIDTH)),
        "slot.shift": random.normal(0, 0.5, (schema.slots, _TOKENIZER_WIDTH)),
        "slot.output": matrix(schema.slots, _TOKENIZER_WIDTH, width, gain=0.5),
        "slot.bias": random.normal(0, 0.5, (schema.slots, width)),
        "categories": random.normal(0, 0.1, (schema.vocabulary, width)),
        "summary": random.normal(0, 0.1, width),
        "head.matrix": matrix(width, len(head), gain=0.05),
        "head.bias": head,
        "label_shift": np.zeros(components + 1),
    }
    for block in range(BLOCKS):
        weights |= {
            f"block{block}.query": matrix(width, width, gain=0.5),
            f"block{block}.key_value": matrix(width, 2 * width),
            f"block{block}.mix": matrix(width, width, gain=0.5),
            f"block{block}.expand": matrix(width, 2 * width),
            f"block{block}.contract": matrix(width, width, gain=0.5),
        }
    return Network(schema, {name: np.asarray(value, dtype=np.float32) for name, value in weights.items()})


def carry_over(source: Network, schema: Schema, random: np.random.Generator) -> tuple[Network, Weights]:
    """The source's network on another schema, and the weights that learn while the rest is frozen, as ones and zeros.

    Shared features keep their tokenizers, new ones start afresh, and those that only the source has fall away.
    A new category of a shared feature starts as the unknown one. Shared tokens and the first block are frozen.
    """
    weights = new_network(schema, source.width, source.components, random).weights
    free = {name: np.ones_like(value) for name, value in weights.items()}
    per_slot = [name for name in weights if name.startswith("slot.")]
    for name in weights.keys() - {*per_slot, "categories"}:
        weights[name] = source.weights[name].copy()
        free[name][:] = not name.startswith("block0.")
    source_slots = {name: slot for slot, name in enumerate(source.schema.names)}
    for slot, token in enumerate(schema.tokens):
        if (before := source_slots.get(token.name)) is None:
            continue
        for name in per_slot:
            weights[name][slot], free[name][slot] = source.weights[name][before], 0
        if token.categories is not None:
            start, start_before = schema.unknown_codes[slot], source.schema.unknown_codes[before]
            kept = 1 + len(source.schema.tokens[before].categories or ())
            learned = source.weights["categories"][start_before : start_before + kept]
            weights["categories"][start : start + 1 + len(token.categories)] = learned[0]
            weights["categories"][start : start + kept], free["categories"][start : start + kept] = learned, 0
    return Network(schema, weights), free
