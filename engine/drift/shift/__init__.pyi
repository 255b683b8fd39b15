from .base import Shift
from .detectors import detect
from .monitor import DriftReport, check_drift

__all__ = ["DriftReport", "Shift", "check_drift", "detect"]
