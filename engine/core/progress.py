"""How long work tells its caller where it is."""

from collections.abc import Callable

#: Called with a label, and the share of the work that is done.
Progress = Callable[[str, float], None]


def no_progress(label: str, done: float) -> None:
    """For a caller that does not listen."""
