"""Public names: loss given default, and its transfer from one portfolio to another."""

from engine.commands.lgd.comparison import compare_lgd
from engine.models.loss.learners import LgdRegressor
from engine.models.loss.transfer.distribution import LossDistribution
from engine.models.loss.transfer.estimator import TransferRegressor
from engine.models.loss.transfer.shift_scores import ShiftScores, shift_scores

__all__ = ["LgdRegressor", "LossDistribution", "ShiftScores", "TransferRegressor", "compare_lgd", "shift_scores"]
