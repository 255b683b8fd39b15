"""A model of any kind as one JSON file."""

from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from connectors.errors import InputError
from connectors.files import read_document, write_document
from engine.core.protocols import Model

FORMAT = "vintage-engine model"
#: Version 2 added words among numbers, and stores LGD ensembles through skops.
#: Version 3 added a blend's own points, and is written only for a blend that has them.
VERSION = 3

# A file names a kind, never a class, so that loading one cannot run code of its choosing.
KINDS = {
    "scorecard": "engine.models.scorecard.table:PointsTable",
    "blend": "engine.models.ensembles.blend:Blend",
    "classifier": "engine.models.learners.classifier:Classifier",
    "lgd": "engine.models.loss.model:LgdModel",
}


def model_to_dict(model: Model) -> dict[str, Any]:
    return {"kind": model.kind, "model": model.to_dict()}


def model_from_dict(data: dict[str, Any]) -> Model:
    if data["kind"] not in KINDS:
        raise InputError(f"it holds a model of the unknown kind '{data['kind']}'")
    return resolve_name(KINDS[data["kind"]]).from_dict(data["model"])


def write_model(path: Path, model: Model, card: dict[str, Any] | None = None) -> None:
    """Store a model with its card: the name, window, counts and whatever else says where it came from."""
    data = model_to_dict(model)
    version = VERSION if model.kind == "blend" and "points" in data["model"] else 2
    write_document(path, FORMAT, version, {"card": card or {}, **data}, indent=False)


def read_model(path: Path) -> tuple[Model, dict[str, Any]]:
    """The model in a file, and its card."""
    document = read_document(path, FORMAT, VERSION)
    try:
        if document["kind"] == "blend":
            document["model"]["members"] = {name: _member(path, name) for name in document["model"]["weights"]}
        return model_from_dict(document), dict(document["card"])
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is not a usable model: {cause}. Restore it from a copy, or fit it again.") from error


def _member(blend_path: Path, name: str) -> dict[str, Any]:
    if not name.isalnum():
        raise ValueError(f"{name!r} is not the name of a model")
    return read_document(blend_path.with_name(f"{name}.json"), FORMAT, VERSION)
