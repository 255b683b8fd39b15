"""Members fitted on random subsets of the features."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from engine.core.protocols import Floats
from engine.models.ensembles.per_loan import Loans, Part, PerLoanEnsemble, Regression
from engine.stats.inputs import check_share, whole_number


@dataclass(repr=False, eq=False)
class FeatureSubsets(PerLoanEnsemble):
    """Each member takes the features used least so far, with ties broken at random: all are left out equally often."""

    estimator: Any
    _: KW_ONLY
    n_estimators: int = 10
    feature_share: float = 0.7

    def _parts(self, loans: Loans, target: Floats, weight: Floats, random: np.random.Generator) -> list[Part]:
        whole_number("n_estimators", self.n_estimators)
        check_share("feature_share", self.feature_share)
        height, width = loans.matrix.shape
        size, uses, parts = max(1, round(self.feature_share * width)), np.zeros(width), []
        for _ in range(self.n_estimators):
            columns = np.sort(np.argsort(uses + random.random(width))[:size])
            uses[columns] += 1
            parts.append(Part(self.estimator, np.arange(height), columns))
        return parts


class FeatureSubsetRegressor(Regression, FeatureSubsets):
    """The mean of members that each see `feature_share` of the features (Zhang, Andreeva and Dong, 2025).

    >>> from sklearn.linear_model import LinearRegression
    >>> ensemble = FeatureSubsetRegressor(LinearRegression(), feature_share=0.5).fit([[0, 0], [1, 10]], [0.2, 0.6])
    >>> ensemble.predict([[1, 0]]).round(2)
    array([0.4])
    """
