"""The errors that the command line prints as one message, with no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class EngineError(Exception):
    """A failure whose message names the cause and the fix."""


class InputError(EngineError, ValueError):
    """A file, column, value or setting that cannot be used as given."""


def suggestion(name: str, choices: Iterable[str]) -> str:
    """A sentence naming the choice that was probably meant, with a leading space; empty when none is close."""
    by_folded = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(name.casefold(), by_folded, n=1)
    return f" Did you mean '{by_folded[close[0]]}'?" if close else ""


def missing_extra(purpose: str, extra: str) -> EngineError:
    return EngineError(f"{purpose} needs the '{extra}' extra. In the project's folder, run: pip install '.[{extra}]'")
