"""Learners and ensembles by the names that settings give them."""

from typing import Any

from engine.core.settings.lgd import LEARNERS, EnsembleSettings
from engine.models.ensembles.average import AverageRegressor
from engine.models.ensembles.bagging import BaggedRegressor
from engine.models.ensembles.distance import BaggingDistanceRegressor
from engine.models.ensembles.feature_range import FeatureRangeRegressor
from engine.models.ensembles.feature_subsets import FeatureSubsetRegressor
from engine.models.ensembles.kmeans_distance import KMeansDistanceRegressor
from engine.models.ensembles.meta_des import MetaDesRegressor
from engine.models.loss.learners import LgdRegressor

# Ensembles in one family have the same members for the same seed, and differ only in how they weight them.
FAMILIES = (("bagging", "bagging-distance", "meta-des"), ("feature-subsets", "feature-range"), ("kmeans-distance",))
ENSEMBLE_TYPES: dict[str, Any] = {
    "average": AverageRegressor,
    "bagging": BaggedRegressor,
    "feature-subsets": FeatureSubsetRegressor,
    "kmeans-distance": KMeansDistanceRegressor,
    "bagging-distance": BaggingDistanceRegressor,
    "meta-des": MetaDesRegressor,
    "feature-range": FeatureRangeRegressor,
}


def make_estimator(learner: str, ensemble: str, shape: EnsembleSettings, seed: int) -> Any:
    """An unfitted estimator. The ensemble "average" is of all the learners, whichever one is named."""
    seed %= 2**32
    member = LgdRegressor(learner, random_state=seed)
    if ensemble == "single":
        return member
    members = [LgdRegressor(name) for name in LEARNERS] if ensemble == "average" else member
    made = ENSEMBLE_TYPES[ensemble](members, random_state=seed)
    sizes = {
        "n_estimators": shape.members,
        "sample_share": shape.sample_share,
        "feature_share": shape.feature_share,
        "n_clusters": shape.clusters,
    }
    return made.set_params(**{name: size for name, size in sizes.items() if hasattr(made, name)})
