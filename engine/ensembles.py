"""Public names: ensembles, static or weighted loan by loan."""

from engine.models.ensembles.average import AverageRegressor
from engine.models.ensembles.bagging import BaggedRegressor
from engine.models.ensembles.distance import BaggingDistanceClassifier, BaggingDistanceRegressor
from engine.models.ensembles.feature_range import FeatureRangeClassifier, FeatureRangeRegressor
from engine.models.ensembles.feature_subsets import FeatureSubsetRegressor
from engine.models.ensembles.kmeans_distance import KMeansDistanceClassifier, KMeansDistanceRegressor
from engine.models.ensembles.meta_des import MetaDesClassifier, MetaDesRegressor

__all__ = [
    "AverageRegressor",
    "BaggedRegressor",
    "BaggingDistanceClassifier",
    "BaggingDistanceRegressor",
    "FeatureRangeClassifier",
    "FeatureRangeRegressor",
    "FeatureSubsetRegressor",
    "KMeansDistanceClassifier",
    "KMeansDistanceRegressor",
    "MetaDesClassifier",
    "MetaDesRegressor",
]
