"""For each loan, only the members whose features lie within the range seen in training."""

from collections.abc import Callable

import numpy as np
import polars as pl

from connectors.tables import as_categories
from engine.core.protocols import Floats
from engine.models.ensembles.feature_subsets import FeatureSubsets
from engine.models.ensembles.per_loan import Classification, Loans, Part, Regression
from engine.stats.bins import other_forms
from engine.stats.encoding import numbered_levels


class _FeatureRange(FeatureSubsets):
    def _fit_weighting(
        self, loans: Loans, target: Floats, weight: Floats, parts: list[Part], random: np.random.Generator
    ) -> None:
        self.lowest_ = np.fmin.reduce(loans.matrix, initial=np.inf)
        self.highest_ = np.fmax.reduce(loans.matrix, initial=-np.inf)
        self.had_gaps_ = np.array([column.has_nulls() for column in loans.features])
        self.categories_ = {name: numbered_levels(loans.features[name])[0] for name in self.encoding_.categorical}

    def _weights(self, loans: Loans, predictions: Callable[[], Floats]) -> Floats:
        outside = (loans.matrix < self.lowest_) | (loans.matrix > self.highest_)
        for place, column in enumerate(loans.features):
            if column.name in self.categories_:
                levels = self.categories_[column.name]
                known = as_categories(column).cast(pl.String).is_in([*levels, *other_forms(levels)])
                outside[:, place] = ~known.fill_null(True).to_numpy()
            if not self.had_gaps_[place]:
                outside[:, place] |= column.is_null().to_numpy()
        faults = np.column_stack([outside[:, columns].sum(axis=1) for columns in self.columns_])
        fewest = faults == faults.min(axis=1, keepdims=True)
        return fewest / fewest.sum(axis=1, keepdims=True)


class FeatureRangeRegressor(Regression, _FeatureRange):
    """Feature subsets, less the members that would extrapolate (Zhang, Andreeva and Dong, 2025, algorithm 4).

    An unseen category is out of range, and so is a gap in a feature that had none. When every member has a feature
    out of range, those with the fewest share the weight.

    >>> from sklearn.linear_model import LinearRegression
    >>> ensemble = FeatureRangeRegressor(LinearRegression(), feature_share=0.5).fit([[0, 0], [1, 10]], [0.2, 0.6])
    >>> ensemble.predict([[1, 500]]).round(2)
    array([0.6])
    """


class FeatureRangeClassifier(Classification, _FeatureRange):
    """`FeatureRangeRegressor` for probabilities of default (Zhang, Andreeva and Dong, 2025, algorithm 4).

    >>> from sklearn.tree import DecisionTreeClassifier
    >>> ensemble = FeatureRangeClassifier(DecisionTreeClassifier(), feature_share=0.5).fit([[0, 0], [1, 10]], [0, 1])
    >>> ensemble.predict_proba([[0, 500]])
    array([[1., 0.]])
    """
