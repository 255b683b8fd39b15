"""From a model file or a run folder to a model that is known to work."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl

from connectors.errors import InputError, suggestion
from connectors.tables import match_columns
from engine.core.settings.decisions import TermsSettings
from engine.core.settings.score import ReasonSettings
from engine.models.files import read_model
from engine.models.scorecard.table import PointsTable
from engine.models.scoring.columns import pd_columns
from engine.models.scoring.inputs import Inputs
from engine.models.scoring.scorer import Scorer
from engine.models.terms import Terms
from engine.models.version import Version
from engine.store.behaviour import model_folder
from engine.store.folder import damage_named, model_path
from engine.store.reader import RunReader
from engine.store.transaction import MANIFEST

log = logging.getLogger(__name__)


def load_model(
    path: str | os.PathLike[str],
    name: str | None = None,
    *,
    reasons: int = 4,
    reference: str = "average",
    wording: Mapping[str, str] | None = None,
    lgd_model: str | os.PathLike[str] | None = None,
    exposure: str | None = None,
    cut_off: float | str | None = None,
    grades: str | Mapping[str, float] | None = None,
    behavioural: bool = False,
) -> Scorer:
    """The model in a file, or in a run folder the one called `name`: by default the champion.

    reasons : how many adverse reasons each loan gets.
    reference : points are lost against each feature's "average", or its "best" value.
    wording : by feature, your own text for its reason, in which {} stands for words such as "below 680".
    lgd_model : a loss model's file, its name in the run, or "none". By default, the run's at that model's time.
    exposure : the column that holds the amount lent. By default, the run's.
    cut_off : the highest PD that is accepted. By default, the one that the run stored with the model.
    grades : a master scale, such as "A=1%,B=5%,C" or "7:0.1%:6.4%". By default, the run's.
    behavioural : take the run's behavioural model.
    """
    path = model_folder(Path(path)) if behavioural else path
    settings = ReasonSettings.load(reasons=reasons, reference=reference, wording=wording and dict(wording))
    run = open_if_run(Path(path))
    terms = Terms.given(TermsSettings.load(cut_off=cut_off, grades=grades))
    version = terms.over(find_version(run or Path(path), name))
    if version.model.kind == "lgd":
        return Scorer(None, version, None, settings)
    lgd = _loss_model(run, version, str(lgd_model) if lgd_model else None)
    if exposure and not lgd:
        log.warning("There is no loss model, so no expected loss is given. Name one with --lgd-model.")
        exposure = None
    if lgd and run and not exposure:
        exposure = run.settings.get("exposure")
    return make_scorer(version, lgd, exposure, settings, run)


def make_scorer(
    version: Version, lgd: Version | None, exposure: str | None, settings: ReasonSettings, run: RunReader | None
) -> Scorer:
    if settings.reference == "best" and not isinstance(version.model, PointsTable):
        raise InputError(f"Only a scorecard has best values, and {version.name} is not one. Use --reference average.")
    return Scorer(version, lgd, exposure, settings.model_copy(update={"wording": _by_feature(settings, version, run)}))


def open_if_run(path: Path) -> RunReader | None:
    if path.name == MANIFEST and path.is_file():
        return RunReader(path.parent)
    return RunReader(path) if path.is_dir() else None


def id_column(run: RunReader | None) -> str:
    return (run.settings.get("id") if run else None) or "loan_id"


def find_version(source: RunReader | Path, name: str | None = None) -> Version:
    """A run's model, or a file's, once it has scored an empty loan: damage shows while the file's name is known."""
    if isinstance(source, RunReader):
        with damage_named(source.folder / MANIFEST):
            version = source.version(name)
        path = model_path(source.folder, version.name)
    elif name:
        raise InputError(f"{source} holds one model, so '{name}' cannot be chosen from it. Give the run folder.")
    else:
        path, (model, card) = source, read_model(source)
        version = Version(str(card.get("name", path.stem)), model, card)
    try:
        with np.errstate(over="raise", invalid="raise"):
            _try_out(version)
    except Exception as error:  # Each learner's library has errors of its own.
        cause = str(error).partition("\n")[0].rstrip(".")
        raise InputError(f"{path} is not a usable model: {cause}. Restore it from a copy, or fit it again.") from error
    return version


def _try_out(version: Version) -> None:
    Terms.of(version)
    inputs = Inputs([version])
    features, _ = inputs.prepare(pl.DataFrame([pl.Series(name, [None]) for name in inputs.kinds], height=1))
    if version.model.kind == "lgd":
        figures = version.model.predict(features)
    else:
        figures = pl.DataFrame(pd_columns(version, features)).drop("model").to_numpy()
    if figures.shape not in ((1,), (1, 3)) or not np.isfinite(figures).all():
        raise ValueError("it does not give a finite figure for a loan")


def _loss_model(run: RunReader | None, version: Version, wanted: str | None) -> Version | None:
    if wanted == "none" or not (wanted or run):
        return None
    if wanted:
        lgd = find_version(run, wanted) if run and wanted.isalnum() else find_version(Path(wanted))
        if lgd.model.kind != "lgd":
            raise InputError(f"{wanted} is a {lgd.model.kind} model, not a loss model. Fit one with: engine lgd fit")
        return lgd
    assert run
    with damage_named(run.folder / MANIFEST):
        name = run.manifest["lgd_model"]
        if name and version.name != run.manifest["champion"]:
            built = (each for each in run.decisions if each["type"] == "lgd" and each["date"] <= version.card["built"])
            name = max(
                (each["model"] for each in built if each["model"]), key=lambda own: (len(own), own), default=None
            )
    return find_version(run, name) if name else None


def _by_feature(settings: ReasonSettings, version: Version, run: RunReader | None) -> dict[str, str]:
    """The wording under the model's own names. It may cover features that the model has left out."""
    features = version.model.features
    known = [*features, *(run.manifest.get("features", ()) if run else ())]
    for name in settings.wording:
        if not match_columns(dict.fromkeys(known), [name]) and (hint := suggestion(name, features)):
            log.warning("The wording for '%s' is not used: the model has no such feature.%s", name, hint)
    return {feature: settings.wording[name] for name, feature in match_columns(features, settings.wording).items()}
