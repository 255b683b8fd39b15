"""A stored model as an MLflow folder: the model's own JSON files, and a few lines that load them."""

import os
import warnings
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from connectors.errors import InputError, missing_extra
from connectors.files import write_document, writing
from connectors.folders import refuse_unless_free
from engine.core.settings.score import ExportSettings
from engine.models.files import write_model
from engine.models.scoring.scorer import Scorer, result_schema
from engine.models.version import Version
from engine.store.loading import load_model

_LOADER = Path(__file__).with_name("vintage_engine_loader.py")
_EXTRAS = ("catboost", "xgboost")


def export_to_mlflow(model: Path, out: Path | None, settings: ExportSettings) -> None:
    """The folder appears only when it is whole."""
    if out is None:
        raise InputError("An MLflow model is a folder. Name a new one with --out.")
    refuse_unless_free(out)
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")  # An export must not call home.
    try:
        from mlflow import pyfunc
    except ImportError:
        raise missing_extra("--format mlflow", "mlflow") from None
    scorer = load_model(model, **settings.model_options())
    with writing(out):
        out.absolute().parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".", dir=out.absolute().parent) as scratch, warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*input example")  # The engine keeps no loan to give as one.
            data, whole = Path(scratch, "model"), Path(scratch, "whole")
            _write_data(scorer, data)
            pyfunc.save_model(
                str(whole),
                loader_module=_LOADER.stem,
                code_paths=[str(_LOADER)],
                data_path=str(data),
                signature=_signature(scorer),
                pip_requirements=_requirements(data),
                metadata={"model": scorer.name},
            )
            whole.replace(out)


def _write_data(scorer: Scorer, folder: Path) -> None:
    def write(file: str, own: Version) -> str:
        write_model(folder / file, own.model, own.card | {"name": own.name})
        for name, member in own.model.members.items() if own.model.kind == "blend" else ():  # type: ignore[attr-defined]
            write_model(folder / f"{name}.json", member)
        return file

    first, *loss = filter(None, (scorer._pd, scorer._lgd))
    stored = {
        "model": write("the-model.json", first),
        "lgd_model": write("the-loss-model.json", loss[0]) if loss else None,
        "options": scorer._settings.model_dump() | {"exposure": scorer._exposure},
    }
    write_document(folder / "scoring.json", "vintage-engine scoring", 1, stored)


def _signature(scorer: Scorer) -> Any:
    from mlflow.models import ModelSignature
    from mlflow.types.schema import AnyType, ColSpec, Schema

    # Given a type, MLflow would refuse whole numbers for a double, and numeric codes for a string.
    inputs: list[Any] = [ColSpec(AnyType(), name) for name in scorer.inputs]
    outputs: list[Any] = [
        ColSpec(
            "double" if dtype.is_numeric() else "boolean" if dtype == pl.Boolean else "string", name, required=False
        )
        for name, dtype in result_schema(scorer).items()
    ]
    return ModelSignature(Schema(inputs) if inputs else None, Schema(outputs))


def _requirements(data: Path) -> list[str]:
    stored = b"".join(file.read_bytes() for file in data.iterdir())
    extras = ",".join(extra for extra in _EXTRAS if extra.encode() in stored)
    return [f"vintage-engine{f'[{extras}]' if extras else ''}=={version('vintage-engine')}"]
