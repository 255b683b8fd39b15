from .scorecard.estimator import Scorecard as Scorecard
