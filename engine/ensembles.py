"""Public names: ensembles, static or weighted loan by loan."""

# ruff: noqa: F401
from engine.core.settings.keywords import described
from engine.models.ensembles.average import AverageRegressor
from engine.models.ensembles.bagging import BaggedRegressor
from engine.models.ensembles.distance import BaggingDistanceClassifier, BaggingDistanceRegressor
from engine.models.ensembles.feature_range import FeatureRangeClassifier, FeatureRangeRegressor
from engine.models.ensembles.feature_subsets import FeatureSubsetRegressor
from engine.models.ensembles.kmeans_distance import KMeansDistanceClassifier, KMeansDistanceRegressor
from engine.models.ensembles.meta_des import MetaDesClassifier, MetaDesRegressor

__all__ = described(
    globals(),
    estimator="The scikit-learn estimator of which each member is a copy.",
    estimators="The scikit-learn estimators to average.",
    encode="Give the members numbers only. If False, they get the table's own columns.",
    random_state="Seeds every random choice.",
    n_estimators="The number of members.",
    sample_share="The share of the loans in each bag.",
    feature_share="The share of the features in each subset.",
    n_clusters="The number of K-Means clusters, each with one member.",
    n_neighbors="How many loans with similar features a member is judged on.",
    n_profiles="How many loans with similar predictions a member is judged on.",
    meta_estimator="The regressor that predicts each member's error. None is LightGBM.",
)
