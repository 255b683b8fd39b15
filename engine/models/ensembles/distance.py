"""Members weighted by how near a loan lies to the loans that each learned from."""

from collections.abc import Callable

import numpy as np

from engine.core.protocols import Floats
from engine.models.ensembles.bagging import Bags
from engine.models.ensembles.neighbourhood import Neighbourhood, Scaling, inverse_weights, reference_rows
from engine.models.ensembles.per_loan import Classification, Loans, Part, PerLoanEnsemble, Regression

_MOST_REFERENCE_LOANS = 20_000


class ByDistance(PerLoanEnsemble):
    """A member's weight is in proportion to 1 / the distance to its nearest training loan."""

    def _fit_weighting(
        self, loans: Loans, target: Floats, weight: Floats, parts: list[Part], random: np.random.Generator
    ) -> None:
        rows, learned = reference_rows(parts, len(target), _MOST_REFERENCE_LOANS, random)
        self.scaling_ = Scaling.fit(loans.matrix, self.centre_, weight)
        self.neighbourhood_ = Neighbourhood(self.scaling_(loans.matrix[rows]), learned)

    def _weights(self, loans: Loans, predictions: Callable[[], Floats]) -> Floats:
        return inverse_weights(self.neighbourhood_.distance_to_members(self.scaling_(loans.matrix)))


class BaggingDistanceRegressor(Regression, Bags, ByDistance):
    """Bags weighted by 1 / the distance to each one's nearest loan (Zhang, Andreeva and Dong, 2025, algorithm 2).

    >>> from sklearn.dummy import DummyRegressor
    >>> ensemble = BaggingDistanceRegressor(DummyRegressor(), sample_share=0.5).fit([[0], [4]], [0.2, 0.6])
    >>> ensemble.predict([[0], [4]]).round(2)
    array([0.2, 0.6])
    """


class BaggingDistanceClassifier(Classification, Bags, ByDistance):
    """`BaggingDistanceRegressor` for probabilities of default (Zhang, Andreeva and Dong, 2025, algorithm 2).

    >>> from sklearn.linear_model import LogisticRegression
    >>> BaggingDistanceClassifier(LogisticRegression()).fit([[0], [1], [8], [9]], [0, 0, 1, 1]).predict([[2], [7]])
    array([0, 1])
    """
