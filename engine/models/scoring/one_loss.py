"""One loan through a loss model, with no data frame. Its figure is a batch's, to the last bit."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import accumulate
from math import inf
from operator import or_
from typing import Any

import numpy as np
import polars as pl

from connectors.tables.precision import one_as_written
from engine.core.protocols import Floats
from engine.models.ensembles.feature_range import FeatureRangeRegressor
from engine.models.ensembles.per_loan import Loans, combine
from engine.models.loss.learners import LgdRegressor, excess_loss
from engine.stats.bins import Groups
from engine.stats.encoding import Encoding
from engine.stats.rank_gauss import RankGauss

#: By name, a float with NaN for missing, or a level with None.
Loan = Mapping[Any, Any]
Row = list[float]

# LightGBM takes anything smaller for zero.
_ZERO = float(np.float32(1e-35))
_DUMPED_INFINITY = 1e300


def one_loss(estimator: Any) -> Callable[[Loan], float]:
    if isinstance(estimator, LgdRegressor):
        return _learner(estimator, estimator.encoding_.features)
    return _ensemble(estimator)


def _learner(learner: Any, keys: Sequence[Any]) -> Callable[[Loan], float]:
    """`keys` say where a loan holds each of the encoding's features."""
    row, excess, mean = _encoder(learner.encoding_, keys), _excess_of(learner.estimator_), learner.mean_
    return lambda loan: min(max(mean + excess(row(loan)), 0.0), 1.0)


def _ensemble(ensemble: Any) -> Callable[[Loan], float]:
    names = ensemble.encoding_.features
    row, order = _encoder(ensemble.encoding_, names), [names.index(name) for name in ensemble.features_]
    members: list[tuple[Any, ...]] = [
        (_learner(member, [member.features_.index(name) for name in member.encoding_.features]), columns, *bounds)
        for member, columns, bounds in zip(ensemble.estimators_, ensemble.columns_, ensemble.bounds_, strict=True)
    ]
    types = {name: pl.String if name in ensemble.encoding_.categorical else pl.Float64 for name in ensemble.features_}

    def predict(loan: Loan) -> float:
        values = np.array(row(loan))[order]
        losses = np.array(
            [[member(np.minimum(np.maximum(values[own], low), high).tolist()) for member, own, low, high in members]]
        )
        features: Any = None
        if isinstance(ensemble, FeatureRangeRegressor):  # The one that looks at the levels themselves.
            cells = {name: [loan[name] if loan[name] == loan[name] else None] for name in types}
            features = pl.DataFrame(cells, types)
        return float(combine(losses, ensemble._weights(Loans(None, features, values[None]), lambda: losses))[0])

    return predict


def _encoder(encoding: Encoding, keys: Sequence[Any]) -> Callable[[Loan], Row]:
    """A loan's row of `encoding.matrix`. It holds no word, so the words' flags are 0."""
    cells = [(key, _cell(column)) for key, column in zip(keys, encoding.columns, strict=True)]
    flags = [
        flagged
        for key, column in zip(keys, encoding.columns, strict=True)
        for flagged in [key] * column.flag_nulls + [None] * len(column.words)
    ]
    return lambda loan: [
        *[cell(loan[key]) for key, cell in cells],
        *[float(key is not None and loan[key] != loan[key]) for key in flags],
    ]


def _cell(column: Any) -> Callable[[Any], float]:
    if levels := column.levels:
        *figures, missing, unseen = column.finish(np.append(levels.values, 0.0)).tolist()
        codes = Groups(tuple((name,) for name in levels.names)).bin_of_level
        known = {level: figures[code] for level, code in codes.items()} | {None: missing}
        return lambda level: known.get(level, unseen)
    if (transform := column.transform) is None:
        return one_as_written
    if isinstance(transform, RankGauss):
        knots, scores = np.array(transform.values), np.array(transform.scores)
        return lambda value: float(np.interp(one_as_written(value), knots, scores)) if value == value else 0.0
    return lambda value: float(transform(np.array(one_as_written(value))))


def _excess_of(estimator: Any) -> Callable[[Row], float]:
    kind = type(estimator).__name__
    if kind == "Ridge":
        return _layers([(estimator.coef_[:, None], np.reshape(estimator.intercept_, 1))])
    if kind == "MLPRegressor" and estimator.activation == "relu":
        return _layers(zip(estimator.coefs_, estimator.intercepts_, strict=True))
    if kind == "RandomForestRegressor":
        return _forest([each.tree_ for each in estimator.estimators_])
    if kind in ("Booster", "LGBMRegressor"):
        model = getattr(estimator, "booster_", estimator).dump_model()
        if model["objective"] == "regression" and not model["average_output"]:
            return _Boosted([each["tree_structure"] for each in model["tree_info"]])
    return lambda row: float(excess_loss(estimator, np.array([row]))[0])


def _layers(layers: Iterable[tuple[Floats, Floats]]) -> Callable[[Row], float]:
    stacked = [np.vstack([biases, weights]) for weights, biases in layers]

    def output(row: Row) -> float:
        units: Any = row
        for depth, weights in enumerate(stacked):
            inputs = np.concatenate(((1.0,), np.maximum(units, 0) if depth else units))
            units = np.add.accumulate(weights * inputs[:, None])[-1]  # In the order in which a batch adds.
        return float(units[0])

    return output


def _forest(trees: list[Any]) -> Callable[[Row], float]:
    roots = []
    for tree in trees:
        columns = (tree.feature, tree.threshold, tree.children_left, tree.children_right)
        nodes = tree.value[:, 0, 0].tolist()
        splits = list(enumerate(zip(*(column.tolist() for column in columns), strict=True)))
        for at, (place, threshold, left, right) in reversed(splits):  # A node's children come after it.
            if left >= 0:
                nodes[at] = place, threshold, nodes[left], nodes[right]
        roots.append(nodes[0])

    def mean(row: Row) -> float:
        total, row = 0.0, np.array(row, dtype=np.float32).tolist()
        for node in roots:
            while type(node) is tuple:
                place, threshold, left, right = node
                node = left if row[place] <= threshold else right
            total += node
        return total / len(roots)

    return mean


class _Boosted:
    """LightGBM's trees. Each leaf is a bit, and each value rules some out, until one leaf of each tree is left."""

    def __init__(self, trees: list[dict[str, Any]]) -> None:
        leaves: list[float] = []
        # By feature and threshold, the leaves on the left and on the right; and by feature, those that NaN rules out.
        sides: dict[int, dict[float, list[int]]] = defaultdict(lambda: defaultdict(lambda: [0, 0]))
        missing: dict[int, int] = defaultdict(int)

        def under(node: dict[str, Any]) -> int:
            if "leaf_value" in node:
                leaves.append(node["leaf_value"])
                return 1 << len(leaves) - 1
            left, right = under(node["left_child"]), under(node["right_child"])
            place, threshold = node["split_feature"], node["threshold"]
            own = sides[place][threshold * inf if abs(threshold) >= _DUMPED_INFINITY else threshold]
            own[:] = own[0] | left, own[1] | right
            goes_left = node["default_left"] if node["missing_type"] == "NaN" else threshold >= 0
            missing[place] |= right if goes_left else left
            return left | right

        self._all = sum(map(under, trees))
        self._leaves, self._features = np.array(leaves, dtype=np.float64), []
        for place, splits in sides.items():
            thresholds = sorted(splits)
            passed = accumulate((splits[each][0] for each in thresholds), or_, initial=0)
            ahead = list(accumulate((splits[each][1] for each in reversed(thresholds)), or_, initial=0))
            self._features.append((place, thresholds, list(map(or_, passed, reversed(ahead))), missing[place]))

    def __call__(self, row: Row) -> float:
        out, count = 0, len(self._leaves)
        for place, thresholds, ruled_out, missing in self._features:
            value = row[place]
            out |= (
                ruled_out[bisect_left(thresholds, value if abs(value) > _ZERO else 0.0)] if value == value else missing
            )
        left = np.frombuffer((self._all ^ out).to_bytes(count // 8 + 1, "little"), np.uint8)
        reached = np.unpackbits(left, count=count, bitorder="little").view(np.bool_)
        return float(np.add.accumulate(self._leaves.compress(reached))[-1])  # In the trees' order, as LightGBM adds.
