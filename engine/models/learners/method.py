"""What the learners that work on a matrix share: encoding, class weights and calibration."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from connectors.errors import InputError
from engine.core.protocols import Floats, Indices, Sample
from engine.models.learners.calibration import calibrate
from engine.models.learners.classifier import Classifier
from engine.models.learners.scores import Layers, LibraryModel
from engine.stats.encoding import Encoding, Numbers

_CALIBRATION_FOLDS = 3


@dataclass(frozen=True)
class Rows:
    """What a method trains on. A weight of 1 is worth one independent loan, and `seed` fits in 31 bits.

    `empty` names the features that have no value in the window, and so are left out of the model.
    """

    encoding: Encoding
    matrix: Floats
    bad: NDArray[np.bool_]
    weight: Floats
    seed: int
    dated: bool
    empty: tuple[str, ...]
    group: Indices | None = None

    @property
    def rate(self) -> float:
        return float(np.average(self.bad, weights=self.weight))

    def take(self, rows: NDArray[np.bool_]) -> Rows:
        group = None if self.group is None else self.group[rows]
        return replace(self, matrix=self.matrix[rows], bad=self.bad[rows], weight=self.weight[rows], group=group)

    def balanced(self) -> Rows:
        return replace(self, weight=self.weight / np.where(self.bad, 2 * self.rate, 2 * (1 - self.rate)))


class Method(BaseModel):
    """A learner whose fields are its parameters. A new one writes `train`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    name: ClassVar[str]
    numbers: ClassVar[Numbers] = "standard"

    class_weight: Literal["none", "balanced"] = "none"
    calibration_folds: int | None = Field(None, ge=0, le=20)
    rank_gauss: bool = False

    def train(self, rows: Rows) -> tuple[Layers | LibraryModel, Floats | None]:
        """The score, and the importance of each column of the matrix if the method has its own measure."""
        raise NotImplementedError

    def fit(self, sample: Sample, seed: int) -> Classifier:
        rows = self._rows(sample, seed % 2**31)
        score, gains = self._train(rows)
        intercept, slope = self._calibration(score, rows)
        return Classifier(self.label, rows.encoding, score, intercept, slope, _shares(rows.encoding, gains))

    @property
    def label(self) -> str:
        return self.name

    def relevance(self, rows: Rows) -> Floats:
        """Each row's weight in the calibration."""
        return rows.weight

    def _rows(self, sample: Sample, seed: int) -> Rows:
        weighed = sample.bad[sample.weight * np.where(sample.bad, 1, sample.observed) > 0]
        if weighed.all() or not weighed.any():
            raise InputError(f"The learner '{self.label}' needs both good and bad loans. Give it a longer window.")
        if not sample.features.width:
            raise InputError(f"The learner '{self.label}' needs at least one feature. Check --ignore and --drop.")
        weight = sample.mature_weight()
        used = np.flatnonzero(weight > 0)
        features = sample.features if len(used) == len(weight) else sample.features[used]
        bad, weight = sample.bad[used], weight[used] * sample.precision
        numbers = "rank_gauss" if self.rank_gauss else self.numbers
        empty = tuple(column.name for column in features if column.null_count() == len(column))
        group = None if sample.group is None else sample.group[used]
        encoding, matrix = Encoding.fit(features.drop(empty), bad, weight, numbers=numbers, seed=seed, group=group)
        return Rows(encoding, matrix, bad, weight, seed, dated=sample.vintage is not None, empty=empty, group=group)

    def _train(self, rows: Rows) -> tuple[Layers | LibraryModel, Floats | None]:
        """A flat score stands in where there is nothing to learn: some libraries refuse that, and others give NaN."""
        if (np.fmax.reduce(rows.matrix) > np.fmin.reduce(rows.matrix)).any():
            score, gains = self.train(rows.balanced() if self.class_weight == "balanced" else rows)
            if gains is None or gains.any():
                return score, gains
        return Layers.linear(np.zeros(rows.matrix.shape[1]), 0.0), None

    def _calibration(self, score: Layers | LibraryModel, rows: Rows) -> tuple[float, float]:
        """Platt's scaling of out-of-fold scores; or, with no folds, the shift that matches the default rate."""
        folds = self.calibration_folds
        if folds is None:
            folds = _CALIBRATION_FOLDS if self.class_weight == "balanced" else 0
        if folds < 2 or min(rows.bad.sum(), (~rows.bad).sum()) < folds:
            return calibrate(score(rows.matrix), rows.bad, self.relevance(rows), rescale=False)
        fold = np.empty(len(rows.bad), dtype=np.intp)
        fold[np.lexsort((np.random.default_rng(rows.seed).random(len(fold)), rows.bad))] = np.arange(len(fold)) % folds
        if rows.group is not None and all(len(np.unique(rows.group[own] % folds)) > 1 for own in (rows.bad, ~rows.bad)):
            fold = rows.group % folds
        unseen = np.empty(len(fold))
        for held in (fold == number for number in np.unique(fold)):
            unseen[held] = self._train(rows.take(~held))[0](rows.matrix[held])
        return calibrate(unseen, rows.bad, self.relevance(rows), rescale=True)


def _shares(encoding: Encoding, gains: Floats | None) -> dict[str, float]:
    if gains is None:
        return {}
    shares = dict.fromkeys(encoding.features, 0.0)
    for feature, share in zip(encoding.sources, gains / gains.sum(), strict=True):
        shares[feature] += float(share)
    return dict(sorted(shares.items(), key=lambda item: -item[1]))
