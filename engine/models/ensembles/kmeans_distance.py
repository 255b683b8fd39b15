"""A member for each K-Means cluster of loans, weighted by distance."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from engine.core.protocols import Floats
from engine.models.ensembles.distance import ByDistance
from engine.models.ensembles.neighbourhood import Scaling
from engine.models.ensembles.per_loan import Classification, Loans, Part, Regression
from engine.stats.inputs import whole_number

_LEAST_SHARE_OF_EQUAL_SIZE = 0.2


@dataclass(repr=False, eq=False)
class _Clusters(ByDistance):
    estimator: Any
    _: KW_ONLY
    n_clusters: int = 5

    def _parts(self, loans: Loans, target: Floats, weight: Floats, random: np.random.Generator) -> list[Part]:
        whole_number("n_clusters", self.n_clusters)
        points = Scaling.fit(loans.matrix, self.centre_, weight)(loans.matrix)
        clusters = min(self.n_clusters, len(np.unique(points, axis=0)))
        with threadpool_limits(1):  # Threads add up the centres in an order that varies.
            search = KMeans(clusters, n_init=3, random_state=int(random.integers(2**31)))
            distances = search.fit_transform(points, sample_weight=weight)
        sizes = np.bincount(distances.argmin(axis=1), minlength=clusters)
        # A few outliers make a cluster that is too small to learn from. Its loans join their nearest other cluster.
        cluster = distances[:, sizes >= _LEAST_SHARE_OF_EQUAL_SIZE * len(points) / clusters].argmin(axis=1)
        columns = np.arange(points.shape[1])
        return [Part(self.estimator, np.flatnonzero(cluster == each), columns) for each in np.unique(cluster)]


class KMeansDistanceRegressor(Regression, _Clusters):
    """Clusters weighted by 1 / the distance to each one's nearest loan (Zhang, Andreeva and Dong, 2025, algorithm 1).

    >>> from sklearn.dummy import DummyRegressor
    >>> ensemble = KMeansDistanceRegressor(DummyRegressor(), n_clusters=2)
    >>> ensemble.fit([[0], [1], [9], [10]], [0.2, 0.2, 0.6, 0.6]).predict([[3]]).round(2)
    array([0.3])
    """


class KMeansDistanceClassifier(Classification, _Clusters):
    """`KMeansDistanceRegressor` for probabilities of default (Zhang, Andreeva and Dong, 2025, algorithm 1).

    >>> from sklearn.linear_model import LogisticRegression
    >>> ensemble = KMeansDistanceClassifier(LogisticRegression(), n_clusters=2)
    >>> ensemble.fit([[0], [1], [9], [10]], [0, 0, 1, 1]).predict_proba([[3]]).round(2)
    array([[0.75, 0.25]])
    """
