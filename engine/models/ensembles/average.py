"""The plain average of different learners."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from connectors.errors import InputError
from engine.core.protocols import Floats
from engine.models.ensembles.per_loan import Loans, Part, Regression


@dataclass(repr=False, eq=False)
class AverageRegressor(Regression):
    """The mean of `estimators`, each fitted on the whole table (Zhang, Andreeva and Dong, 2025, section 3.2).

    >>> from sklearn.dummy import DummyRegressor
    >>> from sklearn.linear_model import LinearRegression
    >>> ensemble = AverageRegressor([DummyRegressor(), LinearRegression()]).fit([[0], [1]], [0.2, 0.6])
    >>> ensemble.predict([[1]]).round(2)
    array([0.5])
    """

    estimators: Sequence[Any]

    def _parts(self, loans: Loans, target: Floats, weight: Floats, random: np.random.Generator) -> list[Part]:
        if not isinstance(self.estimators, list | tuple) or not self.estimators:
            raise InputError("estimators must be a list of one or more regressors.")
        rows, columns = map(np.arange, loans.matrix.shape)
        # VotingRegressor's (name, estimator) pairs are taken too.
        return [Part(entry[1] if isinstance(entry, tuple) else entry, rows, columns) for entry in self.estimators]
