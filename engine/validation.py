"""Public names: splitters, tuning, information criteria and back-tests."""

# ruff: noqa: F401
from engine.commands.tune.tuning import tune
from engine.commands.validate.ranking import validate
from engine.core.settings.keywords import described
from engine.stats.backtests import Backtest, backtest
from engine.stats.criteria import aic, bic
from engine.stats.splitters.dob import DOBSCV, DOBWOE
from engine.stats.splitters.draws import Bootstrap, MonteCarlo
from engine.stats.splitters.folds import FuzzyKFold, KFold, LeaveOneOut, StochasticKFold, StratifiedKFold
from engine.stats.splitters.forward import ForwardSplit
from engine.stats.splitters.groups import StratifiedGroups, check_leakage
from engine.stats.splitters.reference import DBSCV1, DBSCV2, DBWOE2, MSSCV
from engine.stats.splitters.rscv import RSCV

__all__ = described(
    globals(),
    n_splits="The number of folds, or of draws.",
    n_repeats="How often the rows are dealt out afresh.",
    random_state="Seeds every random choice.",
    categorical="Numeric columns that hold codes.",
    test_size="The share of the rows that each draw holds out.",
    stratified="Draw each class by itself, so that the default rate is kept.",
    fuzzy="Draw the share that is held out too.",
    blend="How `estimate` mixes the figures on training and test rows. None takes the test rows' alone.",
    distribution="What each fold's k is drawn from.",
    horizon="The months that a loan's outcome takes to be known.",
    bad="Whether each loan defaulted.",
    pd="Each loan's probability of default.",
    weight="Each loan's sample weight.",
    parameters="The number of parameters that the model fitted.",
    bands="A number of bands of equal weight, or the PDs between bands.",
    groups="Each row's borrower.",
    train="The numbers of the training rows.",
    test="The numbers of the test rows.",
)
