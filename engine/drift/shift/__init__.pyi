from .detectors import detect as detect
