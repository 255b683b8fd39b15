from .running import run as run
from .runs.reader import Run as Run
from .runs.reader import open_run as open_run
from .scorecard.estimator import Scorecard as Scorecard
