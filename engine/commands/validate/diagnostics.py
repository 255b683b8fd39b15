"""What `engine validate` says about the best learner, beyond its rank."""

from dataclasses import asdict
from typing import Any

import numpy as np

from connectors.cluster import map_tasks
from engine.core.protocols import Floats, Indices, Learner, Model, Sample
from engine.models.learners.validators import has_both
from engine.stats.backtests import backtest
from engine.stats.metrics import gini
from engine.stats.splitters.base import Split, classes

_SHARES = (0.125, 0.25, 0.5, 1.0)


def calibration_table(sample: Sample, pd: Floats) -> list[dict[str, Any]]:
    """Predicted and observed default rates by tenths of the book, from the lowest PD up."""
    bands = backtest(sample.bad, pd, sample.weight, bands=10).bands
    shown = ("loans", "defaults", "predicted", "observed", "low", "high")
    return [{key: asdict(band)[key] for key in shown} for band in bands]


def confusion_matrix(sample: Sample, pd: Floats, cutoff: float) -> dict[str, float]:
    """The weight of loans on each side of the cut-off. A PD at or above it is flagged."""
    cells = np.bincount(2 * sample.bad + (pd >= cutoff), sample.weight, 4).tolist()
    return {
        "cutoff": cutoff,
        **dict(zip(("good_passed", "good_flagged", "bad_passed", "bad_flagged"), cells, strict=True)),
    }


def curve_and_importances(
    learner: Learner, sample: Sample, splits: list[Split], most: int, seed: int, cluster: str | None
) -> tuple[list[dict[str, float]], list[dict[str, Any]]]:
    """The learning curve, and each feature's gain and permutation importance: means over at most `most` splits."""
    testable = [split for split in splits if has_both(sample, split[1])][:most]
    points, gains, losses = zip(
        *map_tasks(_study, [(learner, sample, split, seed) for split in testable], cluster), strict=True
    )
    curve = [
        dict(zip(("loans", "defaults", "training_gini", "test_gini"), point, strict=True))
        for point in np.mean(points, axis=0).tolist()
    ]
    importances = [
        {
            "feature": name,
            "gain": float(np.mean([gain.get(name, 0.0) for gain in gains])) if any(gains) else None,
            "permutation": float(np.mean([lost.get(name, 0.0) for lost in losses])),
        }
        for name in sorted(set().union(*losses))
    ]
    return curve, sorted(importances, key=lambda row: -row["permutation"])


def _study(task: tuple[Learner, Sample, Split, int]) -> tuple[list[list[float]], dict[str, float], dict[str, float]]:
    learner, sample, (train, test), seed = task
    tested, points = sample.take(test), []
    for share in _SHARES:
        part = sample.take(_part(train, sample, share, seed))
        model = learner.fit(part, seed)
        ginis = [gini(rows.bad, model.predict(rows.features), rows.weight) for rows in (part, tested)]
        points.append([len(part), part.bad.sum(), *ginis])
    return points, getattr(model, "importances", {}), _permutation_importance(model, tested, seed)


def _permutation_importance(model: Model, tested: Sample, seed: int) -> dict[str, float]:
    """The Gini that is lost when each feature is shuffled (Breiman, 2001)."""
    features, weight = tested.features, tested.weight
    # With unequal weights, the stand-in values must be drawn by weight to be those of the book.
    share = weight / weight.sum() if np.ptp(weight) else None
    rows = np.random.default_rng(seed).choice(len(tested), len(tested), replace=share is not None, p=share)
    whole = gini(tested.bad, model.predict(features), weight)
    return {
        name: whole - gini(tested.bad, model.predict(features.with_columns(features[name].gather(rows))), weight)
        for name in model.features
    }


def _part(train: Indices, sample: Sample, share: float, seed: int) -> Indices:
    """That share of the goods and of the bads. A larger share holds every row of a smaller one."""
    rng = np.random.default_rng(seed)
    kept = [rng.permutation(rows)[: int(np.ceil(share * len(rows)))] for rows in classes(sample.bad[train], train)]
    return train[np.sort(np.concatenate(kept))]
