"""Learners and ensembles by the names that settings give them."""

from typing import Any

from engine import ensembles
from engine.recovery.learners import LgdRegressor
from engine.settings.lgd import LEARNERS, EnsembleSettings

# Ensembles in one family have the same members for the same seed, and differ only in how they weight them.
FAMILIES = (("bagging", "bagging-distance", "meta-des"), ("feature-subsets", "feature-range"), ("kmeans-distance",))
ENSEMBLE_TYPES: dict[str, Any] = {
    "average": ensembles.AverageRegressor,
    "bagging": ensembles.BaggedRegressor,
    "feature-subsets": ensembles.FeatureSubsetRegressor,
    "kmeans-distance": ensembles.KMeansDistanceRegressor,
    "bagging-distance": ensembles.BaggingDistanceRegressor,
    "meta-des": ensembles.MetaDesRegressor,
    "feature-range": ensembles.FeatureRangeRegressor,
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
