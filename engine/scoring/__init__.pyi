from .loading import load_model as load_model
from .scorer import Scorer as Scorer
