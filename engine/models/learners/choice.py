"""A learner that validates its candidates on the window, then fits the best."""

from dataclasses import dataclass
from typing import Any

from engine.core.protocols import Learner, Model, Sample
from engine.core.settings.learning import LearningSettings


@dataclass(frozen=True)
class Chooser:
    candidates: dict[str, Learner]
    settings: LearningSettings

    def fit(self, sample: Sample, seed: int) -> Model:
        return fit_with_evidence(self, sample, seed)[0]

    def choose(self, sample: Sample, seed: int) -> dict[str, Any]:
        """The evidence for a choice, as JSON data. On a window too small to split, the first candidate stands."""
        from engine.models.learners.assessment import assess
        from engine.models.learners.validators import validator_name
        from engine.stats.splitters.base import SplitError

        evidence: dict[str, Any] = {"validator": validator_name(sample, self.settings), "metric": self.settings.metric}
        try:
            ranked = assess(self.candidates, sample, self.settings, seed)
        except SplitError as error:
            return evidence | {"chosen": next(iter(self.candidates)), "candidates": [], "note": str(error)}
        figures = [{"name": one.name, "estimate": one.estimate, "standard_error": one.standard_error} for one in ranked]
        return evidence | {"metric": ranked[0].metric, "chosen": ranked[0].name, "candidates": figures}


def fit_with_evidence(learner: Learner, sample: Sample, seed: int) -> tuple[Model, dict[str, Any]]:
    """Fit any learner. The evidence is empty unless it chose among candidates."""
    if not isinstance(learner, Chooser):
        return learner.fit(sample, seed), {}
    evidence = learner.choose(sample, seed)
    return learner.candidates[evidence["chosen"]].fit(sample, seed), evidence
