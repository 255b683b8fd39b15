from .comparison import compare_lgd as compare_lgd
from .learners import LgdRegressor as LgdRegressor
from .transfer.distribution import LossDistribution as LossDistribution
from .transfer.estimator import TransferRegressor as TransferRegressor
from .transfer.shift_scores import ShiftScores as ShiftScores
from .transfer.shift_scores import shift_scores as shift_scores
