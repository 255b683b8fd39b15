"""Settings: each is declared once, and serves as a flag, a TOML key and a Python argument."""

from engine.core.settings.base import Settings
from engine.core.settings.run import RunSettings

# A run's file serves the other commands too: each takes the keys that it knows.
Settings.SHARED_KEYS = frozenset(RunSettings.model_fields)
