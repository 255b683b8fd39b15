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

# Release 0.1 wrote an ensemble part by part, under these words, "array" and "table".
_TYPES = {"learner": LgdRegressor, **ENSEMBLE_TYPES, "neighbourhood": Neighbourhood, "scaling": Scaling}
_DTYPES = {"f": "<f8", "i": "<i8", "b": "|b1"}


def to_data(value: Any) -> Any:
    """A single learner is its encoding and its library's model. An ensemble is stored whole, as one for PD is."""
    if isinstance(value, LgdRegressor):
        return {"type": "learner", "value": {name: to_data(part) for name, part in sorted(vars(value).items())}}
    if isinstance(value, Encoding):
        return {"type": "encoding", "value": value.to_dict()}
    if isinstance(value, np.ndarray):
        return {"type": "names", "value": value.tolist()}
    return {"type": "estimator", "value": estimator_to_data(value)} if hasattr(value, "predict") else value


def from_data(data: Any) -> Any:
    if not isinstance(data, dict):
        return [from_data(entry) for entry in data] if isinstance(data, list) else data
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
