"""The settings that say which model is fitted, and on what features."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from connectors.errors import suggestion
from engine.core.settings.base import Listed, Names, Settings

LEARNERS = (
    *("scorecard", "logistic", "elastic-net", "forest", "adaboost", "lightgbm"),
    *("network", "online", "xgboost", "catboost"),
)
VALIDATORS = (
    *("stratified", "kfold", "leave-one-out", "stochastic", "fuzzy", "fuzzy-normal", "rscv"),
    *("db-scv1", "db-scv2", "db-woe2", "dob-scv", "dob-woe", "ms-scv", "grouped", "forward"),
    *("holdout", "stratified-holdout", "fuzzy-holdout", "fuzzy-stratified-holdout"),
    *(f"{kind}bootstrap{blend}" for kind in ("", "stratified-") for blend in ("", "-632", "-632+")),
    *("aic", "bic"),
)
METRICS = ("gini", "log-loss")
MAX_EXPRESSIONS = 1000

_OTHER_NAMES = {"random-forest": "forest", "neural-network": "network", "mlp": "network", "river": "online"}


def _one_of(name: str, choices: tuple[str, ...]) -> str:
    name = name.strip().lower().replace("_", "-").replace(" ", "-")
    name = _OTHER_NAMES.get(name, name)
    if name not in choices:
        raise ValueError(f"it is not one of {', '.join(choices)}.{suggestion(name, choices)}".rstrip("."))
    return name


def known_learner(learner: Any) -> Any:
    """A learner's name in its one spelling; `package.module:Class` and objects that can fit pass as they are."""
    if isinstance(learner, str):
        return learner.strip() if ":" in learner else _one_of(learner, LEARNERS)
    if isinstance(learner, type) or not hasattr(learner, "fit"):
        raise ValueError("give a learner's name, or an instance of a scikit-learn classifier")
    return learner


def _candidate(candidate: Any) -> Any:
    if not isinstance(candidate, dict):
        return known_learner(candidate)
    return candidate | {"learner": known_learner(candidate["learner"])} if "learner" in candidate else candidate


AnyLearner = Annotated[Any, BeforeValidator(known_learner)]


class LearningSettings(Settings):
    learner: AnyLearner = Field(
        "scorecard",
        title="NAME",
        description=f"The model to fit: {', '.join(LEARNERS)}, or a scikit-learn classifier as package.module:Class.",
    )
    params: dict[str, Any] = Field({}, description="The learner's parameters, or a table of them under its name.")
    candidates: Annotated[tuple[Annotated[Any, BeforeValidator(_candidate)], ...], Listed] = Field(
        (), title="NAME,NAME", description="Learners that each fit chooses among, by the validator."
    )
    validator: str | None = Field(
        None,
        title="NAME",
        description=f"How learners are compared: {', '.join(VALIDATORS)}.  [default: stratified; grouped with "
        "--borrower; forward when a dated table is validated or tuned]",
    )
    folds: int = Field(5, ge=2, le=1000, title="N", description="The splits in each repeat of the validator.")
    repeats: int | None = Field(
        None,
        ge=1,
        le=1000,
        title="N",
        description="How often the validator starts afresh.  [default: 1; 5 for hold-outs, bootstraps and random k]",
    )
    metric: str = Field("gini", title="gini|log-loss", description="What learners are compared on.")
    borrower: str | None = Field(
        None,
        title="COLUMN",
        description="The borrower's id: never learned from, and kept on one side of a grouped split.",
    )
    rules: dict[str, Any] = Field({}, max_length=MAX_EXPRESSIONS, description="Consistency rules by name, as 'a <= b'.")
    tolerance: float = Field(0, ge=0, title="AMOUNT", description="By how much a loan may miss a consistency rule.")
    ratios: dict[str, str] = Field({}, max_length=MAX_EXPRESSIONS, description="New features by name, as 'a / b'.")
    drop: Names = Field((), title="A,B", description="Columns that rules and ratios read, but the model does not.")
    rank_gauss: bool = Field(
        False, description="Give the learner each number's normal score, by its rank in the training window."
    )

    @field_validator("validator")
    @classmethod
    def _known_validator(cls, name: str | None) -> str | None:
        return None if name is None else _one_of(name, VALIDATORS)

    @field_validator("metric")
    @classmethod
    def _known_metric(cls, name: str) -> str:
        return _one_of(name, METRICS)

    @field_validator("rules")
    @classmethod
    def _rules_are_checks(cls, rules: dict[str, Any]) -> dict[str, Any]:
        for name, rule in rules.items():
            match {"check": rule} if isinstance(rule, str) else rule:
                case {"check": str(), "tolerance": int() | float() as amount, **other} if (
                    not other and 0 <= amount < 1e300
                ):
                    pass
                case {"check": str(), **other} if not other:
                    pass
                case _:
                    raise ValueError(f'write {name} = "a <= b", or {name} = {{ check = "a <= b", tolerance = 2000 }}')
        return rules
