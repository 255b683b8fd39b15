"""Public names: loss given default, and its transfer from one portfolio to another."""

# ruff: noqa: F401
from engine.commands.lgd.comparison import compare_lgd
from engine.commands.transfer.settings import TransferSettings
from engine.core.settings.keywords import described, descriptions
from engine.models.loss.learners import LgdRegressor
from engine.models.loss.transfer.distribution import LossDistribution
from engine.models.loss.transfer.estimator import TransferRegressor
from engine.models.loss.transfer.shift_scores import ShiftScores, shift_scores

__all__ = described(
    globals(),
    **descriptions(TransferSettings),
    learner="One of linear, svr, neighbours, network, forest and lightgbm.",
    parameters="Settings of the scikit-learn or LightGBM estimator behind the learner.",
    random_state="Seeds every random choice.",
    **{f"{side}_features": f"The {side} portfolio's features, as a frame." for side in ("source", "target")},
    **{f"{side}_lgd": f"Each {side} loan's loss, as a share of exposure." for side in ("source", "target")},
    **{f"{side}_weight": f"Each {side} loan's sample weight." for side in ("source", "target")},
)
