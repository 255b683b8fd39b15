"""Learners and ensembles compared on forward folds in time, with paired intervals."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from connectors.errors import InputError
from engine.commands.lgd.reading import History, read_defaults
from engine.core.progress import Progress
from engine.core.protocols import Floats, Indices
from engine.core.settings.keywords import keywords_of
from engine.core.settings.lgd import ENSEMBLES, LEARNERS, CompareSettings
from engine.models.ensembles.per_loan import combine, fit_with_members_of
from engine.models.loss.catalogue import FAMILIES, make_estimator

# A learner and an ensemble.
Candidate = tuple[str, str]
# The rows to learn from, and those to test on.
Fold = tuple[Indices, Indices]
Dates = NDArray[np.datetime64]

MEAN: Candidate = ("training mean", "single")
AVERAGE: Candidate = ("all", "average")
_LEAST_TRAINING_LOANS = 10


@keywords_of(CompareSettings)
def compare_lgd(
    source: Any, *, config: str | Path | None = None, progress: Progress | None = None, **settings: Any
) -> dict[str, Any]:
    """What `engine lgd compare --json` prints, for a file or a frame.

    >>> import polars as pl
    >>> from datetime import date
    >>> days = pl.date_range(date(2020, 1, 1), date(2020, 12, 31), eager=True)
    >>> table = pl.DataFrame({"defaulted": days, "secured": days.dt.day() % 2, "lgd": 0.8 - days.dt.day() % 2 / 2})
    >>> compare_lgd(table.with_columns(pl.col("secured").cast(str)), learners="linear", ensembles="single")["best"]
    {'learner': 'linear', 'ensemble': 'single'}
    """
    chosen = CompareSettings.load(config, **settings)
    history = read_defaults(source, chosen, dated=True)
    folds = forward_folds(history, chosen.folds)
    reference = ("lightgbm" if "lightgbm" in chosen.learners else chosen.learners[0], "single")
    return rank(history, folds, predict_folds(history, folds, chosen, progress), reference)


def predict_folds(
    history: History, folds: list[Fold], settings: CompareSettings, progress: Progress | None = None
) -> dict[Candidate, list[Floats]]:
    """Each candidate's predictions for each fold's test loans."""
    by_fold: dict[Candidate, list[Floats]] = {}
    most = 2 + len(settings.learners) * (1 + len(settings.ensembles))
    for number, (training, test) in enumerate(folds):
        for done, (candidate, predicted) in enumerate(_predictions(history, training, test, settings)):
            by_fold.setdefault(candidate, []).append(predicted)
            if progress:
                progress(f"Fold {number + 1}: {', '.join(candidate)}", (number + done / most) / len(folds))
    return by_fold


def rank(
    history: History, folds: list[Fold], by_fold: dict[Candidate, list[Floats]], reference: Candidate
) -> dict[str, Any]:
    """The candidates' errors, best first, each paired with the reference and with its own learner alone."""
    assert history.defaulted is not None
    tested, lgd, weight = np.concatenate([test for _, test in folds]), history.loans.lgd, history.loans.weight
    month = history.defaulted[tested].astype("datetime64[M]")
    errors = {candidate: np.concatenate(parts) - lgd[tested] for candidate, parts in by_fold.items()}

    def result(candidate: Candidate) -> dict[str, Any]:
        def against(other: Candidate) -> dict[str, float] | None:
            if other == candidate or other not in errors:
                return None
            return paired_change(errors[candidate] ** 2, errors[other] ** 2, weight[tested], month)

        return {
            "learner": candidate[0],
            "ensemble": candidate[1],
            "mse": float(np.average(errors[candidate] ** 2, weights=weight[tested])),
            "mae": float(np.average(np.abs(errors[candidate]), weights=weight[tested])),
            "fold_mse": [
                float(np.average((part - lgd[test]) ** 2, weights=weight[test]))
                for part, (_, test) in zip(by_fold[candidate], folds, strict=True)
            ],
            "against_reference": against(reference),
            "against_single": against((candidate[0], "single")),
        }

    results = sorted(map(result, errors), key=lambda row: row["mse"])
    return {
        "table": history.account,
        "features": history.loans.features.columns,
        "folds": [
            {"training": len(training), "test": len(test), "first": str(days[0]), "last": str(days[-1])}
            for training, test in folds
            for days in [history.defaulted[test]]
        ],
        "reference": {"learner": reference[0], "ensemble": reference[1]},
        "best": {key: results[0][key] for key in ("learner", "ensemble")},
        "results": results,
    }


def forward_folds(history: History, folds: int) -> list[Fold]:
    """Training and test rows. The defaults are cut into `folds` + 1 equal runs, and each but the first is tested.

    No day is cut in two, and a fold learns only from losses that were known before its first default.
    """
    defaulted, known = history.defaulted, history.known
    assert defaulted is not None and known is not None
    loans = len(defaulted)
    cuts = np.minimum(loans - (loans // (folds + 1)) * np.arange(folds, 0, -1), loans - 1)
    starts = np.searchsorted(defaulted, defaulted[cuts])
    pairs = [
        (np.flatnonzero(known < defaulted[start]), np.arange(start, end))
        for start, end in zip(starts, [*starts[1:], loans], strict=True)
    ]
    for number, (training, test) in enumerate(pairs, 1):
        if len(training) < _LEAST_TRAINING_LOANS or not len(test):
            raise InputError(
                f"Fold {number} of {folds} would learn from {len(training)} ended workouts and test {len(test)}; each "
                f"needs at least {_LEAST_TRAINING_LOANS} and 1. Lower --folds, or give more defaults over more dates."
            )
    return pairs


def paired_change(losses: Floats, baseline: Floats, weight: Floats, period: Dates) -> dict[str, float]:
    """The relative change in mean loss from `baseline`, with a 95% interval.

    Defaults of one period share their luck, so the periods, not the loans, count as independent.
    """
    group = np.unique(period, return_inverse=True)[1]
    totals, baseline_totals = np.bincount(group, weight * losses), np.bincount(group, weight * baseline)
    periods, whole = len(totals), baseline_totals.sum() or np.nan
    ratio, margin = totals.sum() / whole, np.nan
    if periods > 1:
        variance = periods / (periods - 1) * ((totals - ratio * baseline_totals) ** 2).sum() / whole**2
        margin = stdtrit(periods - 1, 0.975) * np.sqrt(variance)
    return {"change": float(ratio - 1), "low": float(ratio - 1 - margin), "high": float(ratio - 1 + margin)}


def _predictions(
    history: History, training: Indices, test: Indices, settings: CompareSettings
) -> Iterator[tuple[Candidate, Floats]]:
    past, future = history.to_learn_from(training, settings.lgd_half_life), history.loans.features[test]
    fitted_on = past.features, past.lgd, past.weight
    yield MEAN, np.full(len(test), np.average(past.lgd, weights=past.weight))
    for learner in dict.fromkeys(settings.learners):
        single = make_estimator(learner, "single", settings, settings.seed)
        yield (learner, "single"), single.fit(*fitted_on).predict(future)
        for family in FAMILIES:
            first = None  # The ensembles of a family share their members, which are fitted once.
            for name in (name for name in family if name in settings.ensembles):
                ensemble = make_estimator(learner, name, settings, settings.seed)
                if first is None:
                    first = ensemble.fit(*fitted_on)
                    members = first.member_predictions(future)
                else:
                    fit_with_members_of(first, ensemble, *fitted_on)
                yield (learner, name), combine(members, ensemble.member_weights(future))
    # The average is of all six learners, so it is left out of a narrower comparison unless it was asked for.
    if "average" in settings.ensembles and (settings.ensembles != ENSEMBLES or {*settings.learners} == {*LEARNERS}):
        yield AVERAGE, make_estimator("lightgbm", "average", settings, settings.seed).fit(*fitted_on).predict(future)
