"""Learners ranked by a validator. All are fitted on the same splits, with the same seed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from connectors.cluster import map_tasks
from connectors.errors import InputError
from engine.core.progress import Progress, no_progress
from engine.core.protocols import Floats, Indices, Learner, Model, Sample
from engine.core.settings.learning import METRICS, LearningSettings
from engine.models.learners.classifier import Classifier
from engine.models.learners.scores import Layers
from engine.models.learners.validators import borrowers, split_sample, validator_name
from engine.models.scorecard.table import PointsTable
from engine.stats.bins import Groups
from engine.stats.criteria import aic, bic
from engine.stats.influence import Estimate
from engine.stats.metrics import log_loss
from engine.stats.splitters.base import Split
from engine.stats.splitters.draws import Bootstrap
from engine.stats.splitters.folds import LeaveOneOut

_CRITERIA = {"aic": aic, "bic": bic}
_TASKS_PER_LEARNER = 10


@dataclass(frozen=True)
class Assessment:
    """`tests` holds each split's test rows and their PDs; an information criterion has none, and no `estimates`."""

    name: str
    metric: str
    estimate: float
    standard_error: float
    estimates: dict[str, Estimate] = field(default_factory=dict)
    tests: list[tuple[Indices, Floats]] = field(default_factory=list)
    splits: list[Split] = field(default_factory=list)

    @property
    def loss(self) -> float:
        """The estimate, turned so that lower is better."""
        return -self.estimate if self.metric == "gini" else self.estimate


def assess(
    learners: Mapping[str, Learner],
    sample: Sample,
    settings: LearningSettings,
    seed: int,
    cluster: str | None = None,
    progress: Progress = no_progress,
) -> list[Assessment]:
    """The best first; of equals, the one listed first."""
    validator, weight = validator_name(sample, settings), sample.mature_weight()
    if validator in _CRITERIA:
        figures = map_tasks(_criterion, [(*item, sample, seed, validator) for item in learners.items()], cluster)
        charged = [Assessment(name, validator, value, np.nan) for name, value in zip(learners, figures, strict=True)]
        return sorted(charged, key=lambda one: one.loss)

    splitter, splits = split_sample(sample, settings, seed)
    blended = splitter if isinstance(splitter, Bootstrap) and splitter.blend else None
    everyone = np.arange(len(sample))
    fitted = [*splits, (everyone, everyone)] if blended else splits
    size = -(-len(fitted) // _TASKS_PER_LEARNER)
    chunks = [fitted[start : start + size] for start in range(0, len(fitted), size)]
    tasks = [(learner, sample, chunk, seed) for learner in learners.values() for chunk in chunks]
    results, borrower, assessed = map_tasks(_predict, tasks, cluster), borrowers(sample, settings), []
    for number, name in enumerate(learners):
        progress(f"Validating {name}", number / len(learners))
        pds = [pd for chunk in islice(results, len(chunks)) for pd in chunk]
        tests = [(test, pd) for (_, test), pd in zip(splits, pds, strict=False)]
        if isinstance(splitter, LeaveOneOut):
            tests = [(np.concatenate([test for test, _ in tests]), np.concatenate(pds))]
        estimates = {metric: Estimate.of(metric, tests, sample.bad, weight, borrower) for metric in METRICS}
        estimate = estimates[settings.metric]
        value = estimate.value
        if blended:
            training = Estimate.of(settings.metric, [(everyone, pds[-1])], sample.bad, weight).value
            value = blended.estimate(value, training, _by_chance(settings.metric, sample, pds[-1]))
        assessed.append(Assessment(name, settings.metric, value, estimate.standard_error, estimates, tests, splits))
    next(results, None)  # lets a cluster close
    return sorted(assessed, key=lambda one: one.loss)


def _predict(task: tuple[Learner, Sample, list[Split], int]) -> list[Floats]:
    learner, sample, splits, seed = task
    return [learner.fit(sample.take(train), seed).predict(sample.features[test]) for train, test in splits]


def _by_chance(metric: str, sample: Sample, pd: Floats) -> float:
    """The metric over every pairing of a PD with an outcome."""
    if metric == "gini":
        return 0.0
    rate, weight = sample.default_rate, sample.mature_weight()
    return rate * log_loss(np.ones(len(pd)), pd, weight) + (1 - rate) * log_loss(np.zeros(len(pd)), pd, weight)


def _criterion(task: tuple[str, Learner, Sample, int, str]) -> float:
    name, learner, sample, seed, criterion = task
    model = learner.fit(sample, seed)
    if (parameters := _parameters(model)) is None:
        raise InputError(f"'{name}' has no count of parameters for {criterion.upper()}. Choose another --validator.")
    return _CRITERIA[criterion](sample.bad, model.predict(sample.features), parameters, sample.mature_weight())


def _parameters(model: Model) -> int | None:
    """A level that was placed by its own outcomes counts in full, though shrinkage makes it cost less."""
    if isinstance(model, PointsTable):
        return 1 + sum(
            len(each.bins.levels) - 1
            if isinstance(each.bins, Groups) and each.evidence and each.evidence.cross_fitted
            else len(np.unique(each.points[each.evidence.counts.loans > 0] if each.evidence else each.points)) - 1
            for each in model.characteristics
        )
    if isinstance(model, Classifier) and isinstance(model.score, Layers):
        layers = model.score.layers
        used = [column for column, row in zip(model.encoding.columns, layers[0][0], strict=False) if row.any()]
        levels = sum(max(len(column.levels.names) - 2, 0) for column in used if column.levels)
        return levels + sum(int(np.count_nonzero(weights)) + len(biases) for weights, biases in layers)
    return None
