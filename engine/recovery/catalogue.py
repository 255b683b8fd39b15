"""Learners and ensembles by the names that settings give them."""

from typing import Any

from engine import ensembles
from engine.recovery.learners import LgdRegressor
from engine.settings.lgd import LEARNERS, EnsembleSettings

# Ensembles in one family have the same members for the same seed, and differ only in how they weight them.
FAMILIES = (("bagging", "bagging-distance", "meta-des"), ("feature-subsets", "feature-range"), ("kmeans-distance",))


def make_estimator(learner: str, ensemble: str, shape: EnsembleSettings, seed: int) -> Any:
    """An unfitted estimator. The ensemble "average" is of all the learners, whichever one is named."""
    seed %= 2**32
    member = LgdRegressor(learner, random_state=seed)
    bags = {"n_estimators": shape.members, "sample_share": shape.sample_share}
    subsets = {"n_estimators": shape.members, "feature_share": shape.feature_share}
    choices: dict[str, tuple[Any, Any, dict[str, Any]]] = {
        "average": (ensembles.AverageRegressor, [LgdRegressor(name) for name in LEARNERS], {}),
        "bagging": (ensembles.BaggedRegressor, member, bags),
        "feature-subsets": (ensembles.FeatureSubsetRegressor, member, subsets),
        "kmeans-distance": (ensembles.KMeansDistanceRegressor, member, {"n_clusters": shape.clusters}),
        "bagging-distance": (ensembles.BaggingDistanceRegressor, member, bags),
        "meta-des": (ensembles.MetaDesRegressor, member, bags),
        "feature-range": (ensembles.FeatureRangeRegressor, member, subsets),
    }
    if ensemble == "single":
        return member
    kind, members, options = choices[ensemble]
    return kind(members, random_state=seed, **options)
