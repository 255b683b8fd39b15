"""A network as one safetensors file, with its schema and format version in the header."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import orjson
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from connectors.errors import InputError
from connectors.files import atomic, to_json
from engine.models.loss.transfer.parameters import Network, new_network
from engine.models.loss.transfer.tokens import Schema, Token

T = TypeVar("T")

FORMAT = "vintage-engine transfer network"
VERSION = 1


def write_network(path: Path, network: Network, about: dict[str, Any]) -> None:
    header = {"version": VERSION, "tokens": [asdict(token) for token in network.schema.tokens], **about}
    with atomic(path) as scratch:
        # One key, because safetensors writes several in an order that varies.
        scratch.write_bytes(save(network.weights, metadata={FORMAT: to_json(header).decode()}))


def read_network(path: Path, rebuild: Callable[[Network, dict[str, Any]], T]) -> T:
    """`rebuild` gets the network, and the header that holds what was written `about` it."""
    try:
        with safe_open(path, framework="numpy") as file:
            header = _header(path, file.metadata() or {})
            weights = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118 (it is not a dict)
        network = Network(Schema(tuple(Token(**token) for token in header["tokens"])), weights)
        expected = new_network(network.schema, network.width, network.components, np.random.default_rng(0)).weights
        for name, like in expected.items():
            if weights[name].shape != like.shape or not np.isfinite(weights[name]).all():
                raise ValueError(f"the weights '{name}' do not fit its features")
        return rebuild(network, header)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error}. Give a file that `engine transfer fit` wrote.") from error
    except (SafetensorError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged, or is not a {FORMAT} file ({error}). Restore it from a copy, or fit it again."
        ) from error


def _header(path: Path, metadata: dict[str, str]) -> dict[str, Any]:
    header = orjson.loads(metadata[FORMAT])
    if header["version"] > VERSION:
        raise InputError(f"{path} is version {header['version']}, and this release reads up to {VERSION}. Upgrade it.")
    return header
