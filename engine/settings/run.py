"""The settings of a run."""

from engine.settings.base import Settings


class RunSettings(Settings):
    pass
