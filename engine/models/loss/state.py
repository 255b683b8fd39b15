"""A fitted LGD estimator as JSON data. The data names its types by the words below, and can build no others."""

import base64
from typing import Any

import numpy as np

from connectors.errors import InputError
from engine.models.ensembles.neighbourhood import Neighbourhood, Scaling
from engine.models.learners.storage import estimator_from_data, estimator_to_data
from engine.models.loss.catalogue import ENSEMBLE_TYPES
from engine.models.loss.learners import LgdRegressor
from engine.stats.encoding import Encoding

_TYPES: dict[str, type] = {
    "learner": LgdRegressor,
    **ENSEMBLE_TYPES,
    "neighbourhood": Neighbourhood,
    "scaling": Scaling,
}
_WORDS = {kind: word for word, kind in _TYPES.items()}
_DTYPES = {"f": "<f8", "i": "<i8", "b": "|b1"}


def to_data(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [to_data(entry) for entry in value]
    if isinstance(value, dict):
        return {"type": "table", "value": {name: to_data(entry) for name, entry in value.items()}}
    if isinstance(value, np.ndarray):
        return _array_to_data(value)
    if isinstance(value, Encoding):
        return {"type": "encoding", "value": value.to_dict()}
    if type(value) in _WORDS:
        state = value.__getstate__()
        return {"type": _WORDS[type(value)], "value": {name: to_data(state[name]) for name in sorted(state)}}
    return {"type": "estimator", "value": estimator_to_data(value)}


def from_data(data: Any) -> Any:
    if isinstance(data, list):
        return [from_data(entry) for entry in data]
    if not isinstance(data, dict):
        return data
    word, value = data["type"], data["value"]
    if word == "names":
        return np.array(value, dtype=object)
    if word == "array":
        return np.frombuffer(base64.b64decode(value), _DTYPES[data["kind"]]).reshape(data["shape"])
    if word == "encoding":
        return Encoding.from_dict(value)
    if word == "estimator":
        return estimator_from_data(value)
    if word != "table" and word not in _TYPES:
        raise InputError(f"it holds a part of the unknown type '{word}'")
    state = {name: from_data(entry) for name, entry in value.items()}
    if word == "table":
        return state
    built: Any = object.__new__(_TYPES[word])
    vars(built).update(state)
    return built


def _array_to_data(array: np.ndarray) -> dict[str, Any]:
    if array.dtype == object:
        return {"type": "names", "value": array.tolist()}
    # As bytes, because JSON has no infinities.
    packed = base64.b64encode(array.astype(_DTYPES[array.dtype.kind]).tobytes()).decode()
    return {"type": "array", "kind": array.dtype.kind, "shape": list(array.shape), "value": packed}
