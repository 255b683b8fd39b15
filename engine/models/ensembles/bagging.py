"""Members fitted on random subsets of the loans."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from engine.core.protocols import Floats
from engine.models.ensembles.per_loan import Loans, Part, PerLoanEnsemble, Regression
from engine.stats.inputs import check_share, whole_number


@dataclass(repr=False, eq=False)
class Bags(PerLoanEnsemble):
    """Each bag is drawn without replacement. A classifier's takes its share of each class, so none lacks bads."""

    estimator: Any
    _: KW_ONLY
    n_estimators: int = 10
    sample_share: float = 0.6

    def _parts(self, loans: Loans, target: Floats, weight: Floats, random: np.random.Generator) -> list[Part]:
        whole_number("n_estimators", self.n_estimators)
        check_share("sample_share", self.sample_share)
        rows, columns = map(np.arange, loans.matrix.shape)
        strata = [rows[target == value] for value in np.unique(target)] if is_classifier(self) else [rows]
        parts = []
        for _ in range(self.n_estimators):
            drawn = [
                random.choice(each, max(1, round(self.sample_share * len(each))), replace=False) for each in strata
            ]
            parts.append(Part(self.estimator, np.sort(np.concatenate(drawn)), columns))
        return parts


class BaggedRegressor(Regression, Bags):
    """The mean of members that each learn from `sample_share` of the loans (Zhang, Andreeva and Dong, 2025).

    >>> from sklearn.linear_model import LinearRegression
    >>> ensemble = BaggedRegressor(LinearRegression()).fit([[0], [1], [2], [3]], [0.1, 0.2, 0.3, 0.4])
    >>> ensemble.predict([[4]]).round(2)
    array([0.5])
    """
