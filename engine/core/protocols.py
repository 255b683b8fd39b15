"""What every learner takes and gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


class Stored(Protocol):
    """The features of some of the ledger's loans. Only what is asked for is fetched, and a scorecard needs no frame."""

    @property
    def height(self) -> int: ...

    @property
    def columns(self) -> list[str]: ...

    @property
    def frame(self) -> pl.DataFrame: ...

    def array(self, name: str) -> NDArray[Any]:
        """Numbers, or the codes of levels."""

    def __getitem__(self, rows: NDArray[np.integer] | slice, /) -> Stored: ...


Features = pl.DataFrame | Stored


def frame_of(features: Features) -> pl.DataFrame:
    return features if isinstance(features, pl.DataFrame) else features.frame


@dataclass(frozen=True)
class Sample:
    """Loans to learn from.

    `observed` is the share of a horizon's defaults that a loan is old enough to have shown: 1 once it is mature.
    A loan with probability of default p is therefore seen as `bad` with probability p * observed.
    `count` is the number of real loans that a row stands for: above 1 for goods drawn from a large window.
    `weight` already includes it. `vintage` holds origination dates as days since 1970, where they are known.
    Rows with the same `group`, such as those of one loan on a tape, share a fold in cross-fitting and validation.
    """

    inputs: Features
    bad: NDArray[np.bool_]
    weight: Floats
    observed: Floats
    count: Floats
    vintage: NDArray[np.integer] | None = None
    group: Indices | None = None

    @classmethod
    def of(cls, features: pl.DataFrame, bad: Any, weight: Any = None) -> Sample:
        """A sample of mature loans."""
        ones = np.ones(len(bad))
        weight = ones if weight is None else np.asarray(weight, dtype=np.float64)
        return cls(features, np.asarray(bad, dtype=np.bool_), weight, ones, ones)

    @property
    def features(self) -> pl.DataFrame:
        return frame_of(self.inputs)

    def __len__(self) -> int:
        return len(self.bad)

    def take(self, rows: NDArray[np.integer]) -> Sample:
        vintage, group = (None if each is None else each[rows] for each in (self.vintage, self.group))
        inputs = self.inputs[rows] if self.inputs.columns else self.inputs
        return Sample(inputs, self.bad[rows], self.weight[rows], self.observed[rows], self.count[rows], vintage, group)

    @property
    def default_rate(self) -> float:
        """The share of these loans that is, or will turn out, bad."""
        return float(self.weight[self.bad].sum() / (self.weight * self.observed).sum())

    @property
    def precision(self) -> float:
        """The factor that turns weights into numbers of independent loans: 1 when all weights are 1."""
        surprise = self.weight * (self.bad - self.observed * min(self.default_rate, 0.99)) ** 2
        return float(surprise.sum() / (surprise * self.weight).sum())

    def mature_weight(self) -> Floats:
        """Weights under which a classifier that takes every loan as mature learns the PD over the whole horizon."""
        rate = min(self.default_rate, 0.99)
        return self.weight * np.where(self.bad, 1.0, self.observed * (1 - rate) / (1 - self.observed * rate))


def goods_to_draw(bads: int) -> int:
    """How many goods a large window is thinned to. Beyond 15 for each bad, more add about 3% to the precision."""
    return int(np.clip(15 * bads, 15_000, 200_000))


class Model(Protocol):
    """A fitted model. `kind` names its class in `engine.models.files`."""

    kind: ClassVar[str]

    @property
    def features(self) -> Sequence[str]:
        """The names of the columns that it reads."""

    def predict(self, features: pl.DataFrame) -> Floats:
        """One figure a row, whatever the other rows are. Columns are found by name, and others are ignored."""

    def to_dict(self) -> dict[str, Any]:
        """The model as JSON data."""

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self: ...


class Learner(Protocol):
    def fit(self, sample: Sample, seed: int) -> Model:
        """A model whose `predict` gives calibrated probabilities of default."""
