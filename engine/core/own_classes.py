"""Loading a user's own class, named as package.module:Class."""

import os
import sys
from pkgutil import resolve_name
from typing import Any

from connectors.errors import InputError


def own_class(name: str, base: type, public_name: str) -> Any:
    """The subclass of `base` with this name. `public_name` is what users import `base` as."""
    kind = base.__name__.lower()
    # A console script does not look in the working folder, where a user's class is likeliest to be.
    sys.path.append(os.getcwd())
    try:
        found = resolve_name(name)
    except (ImportError, AttributeError, ValueError, SyntaxError) as error:
        raise InputError(f"Cannot load the {kind} '{name}': {error}. Write it as package.module:Class.") from error
    finally:
        sys.path.pop()
    if not isinstance(found, type) or not issubclass(found, base):
        raise InputError(f"'{name}' is not a {kind}. Make it a subclass of {public_name}.")
    return found
