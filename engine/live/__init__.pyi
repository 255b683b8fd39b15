from .learner import run_live as run_live
from .worker import score_topic as score_topic
