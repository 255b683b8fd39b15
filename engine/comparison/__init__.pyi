from .comparing import compare as compare
from .result import Comparison as Comparison
from .result import open_comparison as open_comparison
