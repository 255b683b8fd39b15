"""Public names: splitters, tuning, information criteria and back-tests."""

from engine.commands.tune.tuning import tune
from engine.commands.validate.ranking import validate
from engine.stats.backtests import Backtest, backtest
from engine.stats.criteria import aic, bic
from engine.stats.splitters.dob import DOBSCV, DOBWOE
from engine.stats.splitters.draws import Bootstrap, MonteCarlo
from engine.stats.splitters.folds import FuzzyKFold, KFold, LeaveOneOut, StochasticKFold, StratifiedKFold
from engine.stats.splitters.forward import ForwardSplit
from engine.stats.splitters.groups import StratifiedGroups, check_leakage
from engine.stats.splitters.reference import DBSCV1, DBSCV2, DBWOE2, MSSCV
from engine.stats.splitters.rscv import RSCV

__all__ = [
    "DBSCV1",
    "DBSCV2",
    "DBWOE2",
    "DOBSCV",
    "DOBWOE",
    "MSSCV",
    "RSCV",
    "Backtest",
    "Bootstrap",
    "ForwardSplit",
    "FuzzyKFold",
    "KFold",
    "LeaveOneOut",
    "MonteCarlo",
    "StochasticKFold",
    "StratifiedGroups",
    "StratifiedKFold",
    "aic",
    "backtest",
    "bic",
    "check_leakage",
    "tune",
    "validate",
]
