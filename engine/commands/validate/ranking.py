"""Would another learner beat the scorecard, and is the gap more than noise?"""

from pathlib import Path
from typing import Any

import numpy as np

from engine.commands.validate.diagnostics import calibration_table, confusion_matrix, curve_and_importances
from engine.commands.validate.labelled import plain_validator, read_labelled
from engine.commands.validate.settings import ValidateSettings
from engine.core.progress import Progress, no_progress
from engine.core.protocols import Floats, Sample
from engine.core.settings.keywords import keywords_of
from engine.models.learners.assessment import Assessment, assess
from engine.models.learners.catalogue import named_learners

_PLAIN = ("stratified", "kfold", "grouped", "forward")
_FEW_DEFAULTS = 50


@keywords_of(ValidateSettings)
def validate(source: Any, *, config: str | Path | None = None, **settings: Any) -> dict[str, Any]:
    """Rank learners on a table or a data frame. Settings and result are those of `engine validate --json`.

    >>> import polars as pl
    >>> loans = pl.DataFrame({"ltv": [60, 95] * 100, "bad": [0, 0, 0, 1, 0, 0, 1, 1, 0, 1] * 20})
    >>> result = validate(loans, bad="bad", learner="logistic")
    >>> result["best"], result["defaults"]
    ('logistic', 80)
    """
    return rank_learners(source, ValidateSettings.load(config, **settings))


def rank_learners(source: Any, asked: ValidateSettings, progress: Progress = no_progress) -> dict[str, Any]:
    settings = asked.model_copy(update={"learner": asked.learner[0] if asked.learner else "scorecard"})
    learners = named_learners(settings, asked.entrants)
    labelled = read_labelled(source, settings)
    sample, seed, cluster = labelled.sample, settings.seed, settings.cluster
    ranking = settings.model_copy(update={"validator": settings.validator or plain_validator(settings, sample)})
    ranked = measured = assess(learners, sample, ranking, seed, cluster, progress)
    measuring = ranking
    if ranking.validator not in _PLAIN:
        # Balanced folds flatter a model, and the other validators do not test each loan once.
        measuring = settings.model_copy(update={"validator": plain_validator(settings, sample), "repeats": None})
        measured = assess(learners, sample, measuring, seed, cluster, progress)
    by_name = {one.name: one for one in measured}
    best = by_name[ranked[0].name]

    progress(f"Studying {best.name}", 0.9)
    curve, importances = curve_and_importances(learners[best.name], sample, best.splits, settings.folds, seed, cluster)
    tested, pd = _tested_once(sample, best)
    return {
        **labelled.totals(),
        "ranked_by": ranking.validator,
        "metric": ranked[0].metric,
        "measured_by": measuring.validator,
        "best": best.name,
        "learners": [_row(one, by_name[one.name], best, settings.metric) for one in ranked],
        "calibration": calibration_table(tested, pd),
        "confusion": confusion_matrix(tested, pd, settings.cutoff or sample.default_rate),
        "learning_curve": curve,
        "importances": importances,
        "notes": _notes(sample, tested, measuring.validator),
    }


def _row(ranked: Assessment, measured: Assessment, best: Assessment, metric: str) -> dict[str, Any]:
    gap = (measured.estimates[metric] - best.estimates[metric]).interval()
    return {
        "name": ranked.name,
        "ranking_figure": ranked.estimate,
        "gini": measured.estimates["gini"].interval(-1, 1),
        "log_loss": measured.estimates["log-loss"].interval(0),
        "gap": {"metric": metric, **gap},
        "clearly_worse": gap["high"] < 0 if metric == "gini" else gap["low"] > 0,
    }


def _tested_once(sample: Sample, assessment: Assessment) -> tuple[Sample, Floats]:
    """The tested loans, each with the first PD that it got."""
    rows, pd = (np.concatenate(parts) for parts in zip(*assessment.tests, strict=True))
    rows, first = np.unique(rows, return_index=True)
    return sample.take(rows), pd[first]


def _notes(sample: Sample, tested: Sample, validator: str | None) -> list[str]:
    notes = []
    if tested.bad.sum() < _FEW_DEFAULTS:
        notes.append(f"Only {tested.bad.sum()} defaults were tested, so even the intervals are rough.")
    if sample.vintage is not None and validator != "forward":
        notes.append("These splits train on loans later than those that they test, which flatters every learner.")
    return notes
