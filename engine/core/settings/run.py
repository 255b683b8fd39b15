"""The settings of a run."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from connectors.errors import suggestion
from engine.core.detector import Detector
from engine.core.settings.base import Folded, Listed, Settings
from engine.core.settings.decisions import DecisionSettings
from engine.core.settings.kafka import KafkaSettings, LiveSettings
from engine.core.settings.learning import AnyLearner, LearningSettings
from engine.core.settings.lgd import LossSettings
from engine.core.settings.source import FirstDay, SourceSettings
from policies import Policy

POLICIES = ("static", "stm", "ltm", "hybrid")
DETECTORS = ("psi", "adwin", "page-hinkley", "kswin", "early", "ks", "mmd", "autoencoder", "none")


def known_policy(policy: Any) -> Any:
    if isinstance(policy, Policy):
        return policy
    if not isinstance(policy, str):
        raise ValueError("give a policy's name, or an instance of policies.Policy")
    return _name_or_class(policy, POLICIES)


def known_detector(detector: Any) -> Any:
    if isinstance(detector, Detector):
        return detector
    if not isinstance(detector, str):
        raise ValueError("give a detector's name, or an instance of engine.Detector")
    return _name_or_class(detector, DETECTORS)


def _name_or_class(given: str, names: tuple[str, ...]) -> str:
    if ":" in given:
        return given.strip()
    if (name := given.strip().lower()) not in names:
        hint = suggestion(name, names).rstrip(".")
        raise ValueError(f"give one of {', '.join(names)}, or your own as package.module:Class.{hint}".rstrip("."))
    return name


_OneOrMany = BeforeValidator(
    lambda value: [value] if hasattr(value, "update") and not isinstance(value, set) else value
)


class PolicySettings(SourceSettings):
    start: FirstDay = Field(
        None, title="YYYY-MM", description="The first month scored.  [default: once a window is mature]"
    )
    tick: Annotated[Literal["month", "week", "day"], Folded] = Field("month", description="The step of event time.")
    window: int | None = Field(None, ge=1, le=1200, title="MONTHS", description="The short memory.  [default: 12]")
    every: int | None = Field(
        None, ge=1, le=1200, title="MONTHS", description="The rebuild schedule.  [default: 12; hybrid: 6]"
    )
    trigger: Annotated[Literal["schedule", "drift", "both"], Folded] = Field(
        "both", description="What sets off a rebuild."
    )
    cooldown: int | None = Field(
        None,
        ge=0,
        le=1200,
        title="MONTHS",
        description="After a rebuild, alarms wait this long.  [default: 3; hybrid: 1]",
    )
    young_loans: bool | None = Field(None, description="Learn from immature vintages too.  [default: hybrid only]")
    approve: Annotated[Literal["always", "auto", "manual"] | None, Folded] = Field(
        None,
        description="A rebuilt model takes over at once, if it passes a comparison with the champion, or when a "
        "person approves it.  [default: always]",
    )
    min_defaults: int = Field(30, ge=1, title="N", description="A window with fewer defaults is widened.")
    pool_size: int = Field(8, ge=2, le=100, title="N", description="The most models in the hybrid's pool.")
    pool_learners: Annotated[tuple[AnyLearner, ...], Listed] = Field(
        (), title="NAME,NAME", description="Learners that join the hybrid's pool beside --learner."
    )
    detectors: Annotated[tuple[Annotated[Any, BeforeValidator(known_detector)], ...], Listed, _OneOrMany] = Field(
        ("psi", "adwin", "page-hinkley", "early"),
        title="A,B",
        description=f"Of: {', '.join(DETECTORS)}, or your own as package.module:Class.",
    )
    false_alarm_rate: float = Field(
        0.05, gt=0, lt=1, title="SHARE", description="The chance of any alarm in the whole run of a stable book."
    )
    indeterminate: int | None = Field(
        None, ge=1, title="DAYS", description="Leave out loans that get this far in arrears but do not default."
    )
    exposure: str | None = Field(None, title="COLUMN", description="The feature that holds the amount lent.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.start and self.as_of and self.start > self.as_of:
            raise ValueError(f"--start ({self.start}) is after --as-of ({self.as_of}), so nothing would be scored.")
        if self.indeterminate and self.indeterminate >= self.days_past_due:
            raise ValueError(f"--indeterminate must be under --days-past-due, which is {self.days_past_due}.")
        return self


class LoopSettings(LossSettings, LearningSettings, PolicySettings):
    """All that shapes the scores, but for the policy itself."""


class _Headline(Settings):
    policy: Annotated[Any, BeforeValidator(known_policy)] = Field(
        "hybrid", title="NAME", description=f"{', '.join(POLICIES)}, or your own as package.module:Class."
    )
    out: Path | None = Field(None, title="DIR", description="The run folder.  [default: a new one under runs/]")
    warm_start: Path | None = Field(None, title="DIR", description="Continue from this run's folder, into a new one.")
    behavioural: bool = Field(False, description="On a tape, also score every open loan at each of its rows.")
    cluster: str | None = Field(None, title="local|ADDRESS", description="Share out a tape's loans over Dask workers.")
    report: bool = Field(True, description="Write report.html into the run folder.")


class RunSettings(LiveSettings, KafkaSettings, DecisionSettings, LoopSettings, _Headline):
    #: The settings that may change when a run resumes.
    OPERATIONAL: ClassVar[tuple[str, ...]] = (
        *KafkaSettings.OPERATIONAL,
        *LiveSettings.OPERATIONAL,
        *("out", "report", "accept", "max_rejected", "cluster"),
    )
