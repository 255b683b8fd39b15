"""What each feature adds to a loan's log-odds of default, against an average loan, for a model of any learner."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from engine.core.protocols import Floats, Model
from engine.models.ensembles.blend import Blend
from engine.models.scorecard.scaling import Scaling
from engine.models.scorecard.table import PointsTable
from engine.stats.logistic import log_odds


def points_by_feature(model: Model, features: pl.DataFrame) -> dict[str, Floats]:
    """The contributions as points on the default scale, which is that of every model but a scorecard."""
    scaling = Scaling()
    return {name: scaling.rounded(-scaling.factor * risk) for name, risk in sorted(_risks(model, features).items())}


def method_of(model: Any) -> str:
    """How `points_by_feature` is worked out, in words."""
    if isinstance(model, PointsTable):
        return "the scorecard's own points"
    if isinstance(model, Blend):
        return "a weighted sum of " + " and of ".join(dict.fromkeys(map(method_of, model.members.values())))
    if _is_centred(model):
        return "the change in the score against the same loan with that one feature at its average"
    return "the trees' Shapley values (TreeSHAP), against the average training loan"


def _risks(model: Any, features: pl.DataFrame) -> dict[str, Floats]:
    if isinstance(model, PointsTable):
        return {
            each.feature: -each.points.take(each.assign(features)) / model.scaling.factor
            for each in model.characteristics
        }
    if isinstance(model, Blend):
        total = {name: np.zeros(features.height) for name in model.features}
        total |= _risks(model.points, features) if model.points else {}
        for member, own in model.members.items():
            for name, risk in _risks(own, features).items():
                total[name] += model.weights[member] * risk
        return total
    if not features.height or not model.features:
        return {name: np.zeros(0) for name in model.features}
    matrix = model.encoding.matrix(features)
    parts = _occluded(model, matrix) if _is_centred(model) else _by_feature(model, _shapley(model.score, matrix))
    return dict(zip(model.features, model.slope * parts, strict=True))


def _by_feature(model: Any, parts: Floats) -> Floats:
    """A feature's own column and the flags of its words, added up."""
    sources = np.array(model.encoding.sources)
    return np.array([parts[sources == name].sum(axis=0) for name in model.features])


def _is_centred(model: Any) -> bool:
    """Whether zero is the average in every column of the model's matrix. Only the tree learners take raw values."""
    return all(column.transform is not None for column in model.encoding.columns)


def _occluded(model: Any, matrix: Floats) -> Floats:
    whole, sources = model.score(matrix), np.array(model.encoding.sources)
    return np.array([whole - model.score(np.where(sources == name, 0.0, matrix)) for name in model.features])


def _shapley(score: Any, matrix: Floats) -> Floats:
    """Lundberg and others (2020), From local explanations to global understanding with explainable AI for trees."""
    # A tree learner falls back on a constant when the loans are too few.
    if not hasattr(score, "estimator"):
        return np.zeros(matrix.T.shape)
    from engine.models.learners.storage import library

    trees, package = score.estimator, type(score.estimator).__module__.partition(".")[0]
    if package == "xgboost":
        values = trees.get_booster().predict(library(package).DMatrix(matrix), pred_contribs=True)
    elif package == "catboost":
        values = trees.get_feature_importance(library(package).Pool(matrix), type="ShapValues", thread_count=1)
    else:
        values = trees.predict(matrix, pred_contrib=True, num_threads=1)
    parts, average = values.T[:-1].astype(np.float64), values.T[-1]
    if score.output != "mean":
        return parts
    # A forest's values add up to its trees' votes: each loan's are stretched alike, to add up to its log-odds.
    change, votes = score(matrix) - log_odds(average / trees.num_trees()), parts.sum(axis=0)
    return parts * np.divide(change, votes, out=np.zeros(len(votes)), where=np.abs(votes) > 1e-12)
