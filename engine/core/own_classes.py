"""Loading a user's own class, named as package.module:Class."""

import os
import sys
from pkgutil import resolve_name
from typing import Any

from connectors.errors import InputError


def search_working_folder() -> None:
    """A console script does not look in the working folder, where a user's class is likeliest to be."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())


def load_own(name: str, kind: str) -> Any:
    """Whatever has this name. `kind` says in a message what it was to be."""
    search_working_folder()
    try:
        return resolve_name(name)
    except (ImportError, AttributeError, ValueError, SyntaxError) as error:
        raise InputError(f"Cannot load the {kind} '{name}': {error}. Write it as package.module:Class.") from error


def own_class(name: str, base: type, public_name: str) -> Any:
    """The subclass of `base` with this name. `public_name` is what users import `base` as."""
    kind = base.__name__.lower()
    found = load_own(name, kind)
    if not isinstance(found, type) or not issubclass(found, base):
        raise InputError(f"'{name}' is not a {kind}. Make it a subclass of {public_name}.")
    return found
