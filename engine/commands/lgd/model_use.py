"""Fitting an LGD model to a table and storing it, and applying a stored one."""

from pathlib import Path
from typing import Any

import numpy as np

from connectors.errors import InputError
from connectors.tables import write_table
from engine.commands.lgd.applicants import Applicants, read_applicants
from engine.commands.lgd.reading import named_columns, read_defaults
from engine.core.overwriting import refuse_overwriting
from engine.core.protocols import Floats
from engine.core.settings.lgd import ApplySettings, FitSettings
from engine.models.files import read_model, write_model
from engine.models.loss.model import LgdModel, fit_lgd
from engine.stats.profiles import profile_of


def fit_and_store(source: str, path: Path, settings: FitSettings) -> dict[str, Any]:
    """The model's card, with the account of the table."""
    refuse_overwriting(path, Path(source))
    history = read_defaults(source, settings)
    loans = history.to_learn_from(np.arange(len(history.loans)), settings.lgd_half_life)
    model = fit_lgd(loans.features, loans.lgd, loans.weight, settings, settings.seed, shape=settings)
    card = {
        "learner": "all" if settings.lgd_ensemble == "average" else settings.lgd_learner or "lightgbm",
        "ensemble": settings.lgd_ensemble,
        "features": model.features,
        "columns": named_columns(settings),
        "loans": len(loans),
        "mean_lgd": float(np.average(loans.lgd, weights=loans.weight)),
        "last_known": None if history.known is None else str(history.known.max()),
        "half_life": settings.lgd_half_life,
        "seed": settings.seed,
    }
    write_model(path, model, card | {"profile": profile_of(loans.features, model.features)})
    return card | {"table": history.account}


def apply_stored(path: Path, source: str, out: Path, settings: ApplySettings) -> dict[str, Any]:
    """Write each loan's predicted LGD to `out`, and return a summary."""
    refuse_overwriting(out, Path(source))
    model, card = read_model(path)
    if not isinstance(model, LgdModel):
        raise InputError(f"{path} holds a {model.kind} model, not an LGD model. Fit one with: engine lgd fit")
    kinds = {name: name in model.categorical for name in model.features}
    loans = read_applicants(source, settings, card.get("columns", {}), kinds, masks=False)
    predicted = model.predict(loans.features)
    write_table(loans.keys.with_columns(lgd=predicted), out)
    return summarise(loans, predicted)


def summarise(loans: Applicants, predicted: Floats) -> dict[str, Any]:
    """The mean prediction, and the errors on those loans whose loss is known."""
    summary = {"table": loans.account, "mean_lgd": float(np.average(predicted, weights=loans.weight))}
    if (observed := loans.observed).any():
        error, weight = (predicted - loans.lgd)[observed], loans.weight[observed]
        summary |= {
            "observed": int(observed.sum()),
            "mse": float(np.average(error**2, weights=weight)),
            "mae": float(np.average(np.abs(error), weights=weight)),
        }
    return summary
