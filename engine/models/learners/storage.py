"""A fitted estimator as JSON data. Nothing is pickled, and loading builds only types on a fixed list."""

import base64
import io
import json
import logging
import os
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import is_dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from connectors.errors import InputError, missing_extra
from engine.core.own_classes import search_working_folder

TRUST_VARIABLE = "ENGINE_TRUSTED_TYPES"
_MAX_UNPACKED_BYTES = 2**31

# What fitted estimators hold beyond the types that skops trusts by itself. The trees are checked after loading.
_TRUSTED = (
    "collections.OrderedDict",
    "collections.defaultdict",
    "lightgbm.basic.Booster",
    "lightgbm.sklearn.LGBMClassifier",
    "lightgbm.sklearn.LGBMRegressor",
    "numpy.dtype",
    "sklearn.calibration._CalibratedClassifier",
    "sklearn.calibration._SigmoidCalibration",
    "sklearn.ensemble._hist_gradient_boosting.predictor.TreePredictor",
    "sklearn.feature_selection._univariate_selection.f_classif",
    "sklearn.feature_selection._univariate_selection.f_regression",
    "sklearn.metrics._dist_metrics.EuclideanDistance64",
    "sklearn.metrics._dist_metrics.ManhattanDistance64",
    "sklearn.neighbors._ball_tree.BallTree",
    "sklearn.neighbors._kd_tree.KDTree",
    "sklearn.neural_network._stochastic_optimizers.AdamOptimizer",
    "sklearn.neural_network._stochastic_optimizers.SGDOptimizer",
    "sklearn.tree._tree.Tree",
    "sklearn.utils._bunch.Bunch",
)
_OWN_PACKAGES = ("engine.models.", "engine.stats.")
# skops stores each class under its module's name. Files keep the names under which their release wrote them.
_FORMER_MODULES = {
    "engine.learners.encoding": "engine.stats.encoding",
    "engine.preparation.rank_gauss": "engine.stats.rank_gauss",
    "engine.scorecard.bins": "engine.stats.bins",
    "engine.scorecard.woe": "engine.stats.woe",
    "engine.ensembles.": "engine.models.ensembles.",
    "engine.learners.": "engine.models.learners.",
    "engine.preparation.": "engine.models.preparation.",
    "engine.recovery.": "engine.models.loss.",
    "engine.scorecard.": "engine.models.scorecard.",
}
_NATIVE = {
    "lightgbm": ("Booster", "LGBMRegressor"),
    "xgboost": ("Booster", "XGBClassifier", "XGBRegressor"),
    "catboost": ("CatBoost", "CatBoostClassifier", "CatBoostRegressor"),
}


def library(name: str) -> Any:
    """Import a learner's library, or say which extra holds it."""
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        if name in ("xgboost", "catboost"):
            raise missing_extra(f"The learner '{name}'", name) from error
        raise


def estimator_to_data(estimator: Any) -> dict[str, Any]:
    """LightGBM, XGBoost and CatBoost models in their own text formats; any other estimator through skops."""
    form, name = type(estimator).__module__.partition(".")[0], type(estimator).__name__
    if name not in _NATIVE.get(form, ()):
        form, text = "skops", _to_skops(estimator)
    elif form == "lightgbm":
        text = getattr(estimator, "booster_", estimator).model_to_string()
    else:
        text = _to_json_model(estimator, form)
    return {"form": form, "type": name, "crc32": zlib.crc32(text.encode()), "text": text}


def estimator_from_data(data: dict[str, Any]) -> Any:
    """The estimator again. An LGBMRegressor comes back as its Booster, whose `predict` gives the same figures."""
    form, name, text = data["form"], data["type"], data["text"]
    # The libraries' parsers may abort the process on a truncated model.
    if zlib.crc32(text.encode()) != data["crc32"]:
        raise InputError(f"its {name} does not match its checksum")
    if form == "skops":
        return _from_skops(text)
    if name not in _NATIVE.get(form, ()):
        raise InputError(f"it holds an estimator of the unknown form '{form}.{name}'")
    module = library(form)
    try:
        if form == "lightgbm":
            return module.Booster(model_str=text)
        estimator = getattr(module, name)()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "model.json")
            path.write_text(text, encoding="utf-8")
            estimator.load_model(str(path), **({"format": "json"} if form == "catboost" else {}))
        return estimator
    except Exception as error:  # each library has its own type of error
        raise InputError(f"{form} cannot read its {name}: {str(error).splitlines()[0]}") from error


def _to_json_model(estimator: Any, form: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.json")
        estimator.save_model(str(path), **({"format": "json"} if form == "catboost" else {}))
        text = path.read_text(encoding="utf-8")
    if form != "catboost":
        return text
    model = orjson.loads(text)
    for stamp in ("model_guid", "train_finish_time"):  # the same fit must give the same file
        model["model_info"].pop(stamp, None)
    return orjson.dumps(model, option=orjson.OPT_SORT_KEYS).decode()


def _to_skops(estimator: Any) -> str:
    import skops.io

    name = type(estimator).__name__
    try:
        packed = _repacked(skops.io.dumps(estimator), zipfile.ZIP_DEFLATED)
    except Exception as error:
        raise InputError(f"{name} cannot be stored as data: {error} Choose another estimator.") from error
    if unknown := _sort_types(packed)[1]:
        logging.getLogger(__name__).warning(f"The stored {name} will open only where {TRUST_VARIABLE}={unknown}.")
    return base64.b64encode(packed).decode()


def _sort_types(packed: bytes) -> tuple[list[str], str]:
    """The types in a skops file that this project trusts, and a list of the others."""
    import skops.io

    named = os.environ.get(TRUST_VARIABLE, "").replace(",", " ").split()
    found = skops.io.get_untrusted_types(data=packed)
    if set(named) & set(found):
        search_working_folder()
    trusted = [name for name in found if name in _TRUSTED or name in named or _is_own_estimator(name)]
    return trusted, ",".join(name for name in found if name not in trusted)


def _is_own_estimator(name: str) -> bool:
    from sklearn.base import BaseEstimator

    if not name.startswith(_OWN_PACKAGES):
        return False
    module, _, attribute = name.rpartition(".")
    found: Any = getattr(import_module(module), attribute, None)
    is_own_class = isinstance(found, type) and found.__module__ == module
    return is_own_class and (issubclass(found, BaseEstimator) or is_dataclass(found))


def _from_skops(text: str) -> Any:
    import skops.io

    try:
        packed = base64.b64decode(text)
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(packed)).infolist()) > _MAX_UNPACKED_BYTES:
            raise ValueError(f"it unpacks to over {_MAX_UNPACKED_BYTES:,} bytes")
        packed = _repacked(packed, zipfile.ZIP_STORED)
        trusted, unknown = _sort_types(packed)
        estimator = None if unknown else skops.io.loads(packed, trusted=trusted)
    except Exception as error:
        raise InputError(f"its estimator cannot be read by the installed scikit-learn ({error})") from error
    if unknown:
        raise InputError(
            f"it holds types that are not on the trusted list (to allow them, set {TRUST_VARIABLE}={unknown})"
        )
    for part in _parts(estimator, set()):
        _check_tree(part)
    return estimator


def _repacked(packed: bytes, compression: int) -> bytes:
    """With today's module names, and counts in place of addresses and times: the same fit must give the same file."""
    ids: dict[int, int] = {}
    files = {"schema.json": "schema.json"}

    def current(node: dict[str, Any]) -> dict[str, Any]:
        if isinstance(module := node.get("__module__"), str):
            former = next((each for each in _FORMER_MODULES if module.startswith(each)), None)
            node["__module__"] = module.replace(former, _FORMER_MODULES[former], 1) if former else module
            if "__id__" in node:
                node["__id__"] = ids.setdefault(node["__id__"], len(ids) + 1)
            if "file" in node:
                node["file"] = files.setdefault(node["file"], str(len(files)))
        return node

    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(packed)) as old, zipfile.ZipFile(changed, "w") as new:
        schema = json.dumps(json.loads(old.read("schema.json"), object_hook=current))
        for was, name in files.items():
            new.writestr(zipfile.ZipInfo(name), schema if was == "schema.json" else old.read(was), compression, 1)
    return changed.getvalue()


def _parts(value: Any, seen: set[int]) -> Iterator[Any]:
    if id(value) in seen:
        return
    seen.add(id(value))
    yield value
    inner: Any = getattr(value, "__dict__", {}).values() if not callable(value) else ()
    if isinstance(value, dict):
        inner = value.values()
    elif isinstance(value, list | tuple):
        inner = value
    elif isinstance(value, np.ndarray) and value.dtype == object:
        inner = value.flat
    for part in inner:
        yield from _parts(part, seen)


def _check_tree(part: Any) -> None:
    """scikit-learn follows a tree's indices without checking them."""
    name = type(part).__name__
    if name == "Tree":
        _check_nodes(part.children_left != -1, part.children_left, part.children_right, part.feature, part.n_features)
    elif name.startswith("HistGradientBoosting"):
        for nodes in (tree.nodes for trees in getattr(part, "_predictors", ()) for tree in trees):
            _check_nodes(
                nodes["is_leaf"] == 0, nodes["left"], nodes["right"], nodes["feature_idx"], part.n_features_in_
            )


def _check_nodes(split: Any, left: Any, right: Any, feature: Any, width: int) -> None:
    node = np.arange(len(split))
    sound = (
        (np.minimum(left, right) > node) & (np.maximum(left, right) < len(node)) & (feature >= 0) & (feature < width)
    )
    if not len(node) or not sound[split].all():
        raise InputError("one of its trees points outside itself")
