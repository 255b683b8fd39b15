"""Learners by name. Each is imported when it is first asked for."""

from dataclasses import dataclass, replace
from inspect import signature
from pkgutil import resolve_name
from typing import Any

from pydantic import BaseModel, ValidationError

from connectors.errors import InputError, suggestion
from connectors.tables import match_columns
from engine.core.own_classes import load_own
from engine.core.protocols import Learner, Model, Sample
from engine.core.settings.learning import LEARNERS, LearningSettings, known_learner
from engine.models.learners.arguments import borrower_column, refusal

_CLASSES = {
    "scorecard": "engine.models.scorecard.fitting:ScorecardLearner",
    "logistic": "engine.models.learners.linear:Logistic",
    "elastic-net": "engine.models.learners.linear:ElasticNet",
    "forest": "engine.models.learners.trees:Forest",
    "adaboost": "engine.models.learners.trees:AdaBoost",
    "lightgbm": "engine.models.learners.trees:LightGBM",
    "xgboost": "engine.models.learners.trees:XGBoost",
    "catboost": "engine.models.learners.trees:CatBoost",
    "network": "engine.models.learners.network:Network",
    "online": "engine.models.learners.online:Online",
}


def make_learner(settings: LearningSettings, name: Any = None) -> Learner:
    """The learner that the settings describe; or, given a name or an estimator, that one with its parameters."""
    if name is None and settings.candidates:
        from engine.models.learners.choice import Chooser

        return Chooser(named_learners(settings, settings.candidates), settings)
    learner = settings.learner if name is None else _known(name)
    return _build(settings, learner, params_of(settings, learner))


def named_learners(settings: LearningSettings, candidates: tuple[Any, ...]) -> dict[str, Learner]:
    """A learner for each candidate: a name, an estimator, or a table of parameters with an optional `learner`."""
    learners: dict[str, Learner] = {}
    for candidate in candidates:
        own = dict(candidate) if isinstance(candidate, dict) else {"learner": candidate}
        learner = own.pop("learner", settings.learner)
        listed = ", ".join(f"{key}={value}" for key, value in own.items())
        label = learner_name(learner) + (f"({listed})" if own else "")
        label += f" #{len(learners) + 1}" if label in learners else ""
        learners[label] = _build(settings, learner, params_of(settings, learner) | own)
    return learners


def learner_name(learner: Any) -> str:
    return learner if isinstance(learner, str) else type(learner).__name__


def params_of(settings: LearningSettings, learner: Any) -> dict[str, Any]:
    """Plain keys of `params` belong to the settings' own learner, and a table under a name to that learner."""
    plain, named = {}, {}
    for key, value in settings.params.items():
        owner = key.lower().replace("_", "-") if ":" not in key else key
        if not (isinstance(value, dict) and (owner in LEARNERS or ":" in owner)):
            plain[key] = value
        elif owner == learner:
            named = value
    return (plain if learner == settings.learner else {}) | named


@dataclass(frozen=True)
class _WithoutBorrower:
    learner: Learner
    settings: LearningSettings

    def fit(self, sample: Sample, seed: int) -> Model:
        column = borrower_column(self.settings, sample.features.columns) or ""
        return self.learner.fit(replace(sample, inputs=sample.features.drop(column)), seed)


def _known(name: Any) -> Any:
    try:
        return known_learner(name)
    except ValueError as error:
        raise InputError(f"The learner cannot be {name!r}: {error}.") from None


def _build(settings: LearningSettings, learner: Any, params: dict[str, Any]) -> Learner:
    if isinstance(learner, str) and learner in _CLASSES:
        made = _construct(learner, resolve_name(_CLASSES[learner]), params)
    elif not isinstance(learner, str) and "sample" in signature(learner.fit).parameters:
        made = learner
    elif type(learner).__module__ == "engine.models.scorecard.estimator":
        made = _scorecard_like(learner, settings, params)
    else:
        from engine.models.learners.estimator import Estimator

        made = Estimator.around(_users_estimator(learner), params)
    if settings.rank_gauss and isinstance(made, BaseModel):
        made = made.model_copy(update={"rank_gauss": True})
    return made if settings.borrower is None else _WithoutBorrower(made, settings)


def _scorecard_like(estimator: Any, settings: LearningSettings, params: dict[str, Any]) -> Any:
    """An `engine.Scorecard` bins for itself and stays a points table, so it takes no encoded matrix."""
    if len(match_columns(getattr(settings, "categorical", ()), estimator.categorical)) < len({*estimator.categorical}):
        raise InputError(
            "The columns' types are settled when the table is read, before the Scorecard sees them. "
            f"Give categorical={list(estimator.categorical)} beside learner= too."
        )
    scorecard = resolve_name(_CLASSES["scorecard"])
    known = signature(scorecard).parameters
    own = {key: value for key, value in estimator.get_params().items() if key in known and value is not None}
    return _construct("scorecard", scorecard, own | params)


def _users_estimator(learner: Any) -> Any:
    if not isinstance(learner, str):
        return learner
    found = load_own(learner, "learner")
    if not isinstance(found, type) or not (hasattr(found, "fit") and hasattr(found, "get_params")):
        raise InputError(f"'{learner}' is not the class of a scikit-learn classifier. Name one, or a built-in learner.")
    try:
        return found()
    except TypeError as error:
        raise InputError(f"'{learner}' cannot be built from its name: {error}. Pass it from Python.") from error


def _construct(name: str, learner_class: Any, params: dict[str, Any]) -> Any:
    known = signature(learner_class).parameters
    if unknown := params.keys() - known.keys():
        key = min(unknown)
        fix = suggestion(key, known) or f" It has: {', '.join(known)}."
        raise InputError(f"The learner '{name}' has no parameter '{key}'.{fix}")
    try:
        return learner_class(**params)
    except ValidationError as error:
        raise refusal(name, error) from None
