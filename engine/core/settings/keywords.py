"""Help for the public functions and estimators: each parameter with its type and meaning."""

import inspect
import re
from collections.abc import Callable, Mapping
from datetime import date
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from engine.core.settings.base import Settings

Function = TypeVar("Function", bound=Callable[..., Any])
_COMMON = {
    "source": "A file, a folder or glob of files, or a pandas or polars frame.",
    "config": "A TOML file of settings. Keywords that are not None win over it.",
    "progress": "Called with a label and the share of the work that is done.",
}
_WITHOUT_FLAGS = {"protected_bands": "By protected column of numbers, the values at which a new group begins."}
_OBJECTS = {"policy": "str | Policy | None", "learner": "str | Any"}


def keywords_of(settings: type[Settings], **meanings: str) -> Callable[[Function], Function]:
    """Show a function's `**settings` one by one. `meanings` adds to the fields' descriptions, or replaces them."""

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        parameters = {name: each for name, each in signature.parameters.items() if each.kind is not each.VAR_KEYWORD}
        for name, field in settings.model_fields.items():
            if name not in (*parameters, *settings.UNUSED):
                default, kind = field.get_default(call_default_factory=True), _accepted(field.annotation)
                default = None if default in ((), {}) else default
                kind = _OBJECTS.get(name, "Any") if kind == "Any" else f"{kind} | None"
                parameters[name] = inspect.Parameter(
                    name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind
                )
        function.__signature__ = signature.replace(parameters=list(parameters.values()))
        describe(function, _COMMON | descriptions(settings) | _WITHOUT_FLAGS | meanings)
        return function

    return decorate


def descriptions(settings: type[Settings]) -> dict[str, str]:
    """The flags' help, with --as-of spelt `as_of`."""
    return {
        name: re.sub(r"--([\w-]+)", lambda found: f"`{found[1].replace('-', '_')}`", field.description or "")
        for name, field in settings.model_fields.items()
    }


def describe(target: Any, meanings: Mapping[str, str]) -> None:
    """Add a section of parameters to a docstring, if `meanings` has them all."""
    parameters = inspect.signature(target).parameters
    if (
        target.__doc__
        and "\nParameters\n" not in target.__doc__
        and parameters
        and parameters.keys() <= meanings.keys()
    ):
        lines = [f"{name}\n    {meanings[name]}" for name in parameters]
        target.__doc__ = "\n".join([inspect.cleandoc(target.__doc__), "", "Parameters", "----------", *lines])


def described(namespace: Mapping[str, Any], **meanings: str) -> list[str]:
    """Describe the public names that a module has imported, and list them for its `__all__`."""
    names = [name for name, value in namespace.items() if name[0] != "_" and ".settings" not in value.__module__]
    for name in names:
        describe(namespace[name], meanings)
    return sorted(names)


def _accepted(kind: Any) -> str:
    """What may be given for a field, which is more than it holds: "2007-03" for a date, or "a,b" for a tuple."""
    origin, inner = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _accepted(inner[0])
    if origin in (Union, UnionType):
        return " | ".join(_accepted(each) for each in inner if each is not type(None))
    if origin is tuple:
        return f"Sequence[{_accepted(inner[0])}] | {_accepted(inner[0])} | str".replace("str | str", "str")
    if origin is Literal:
        return f"Literal{list(inner)} | str"
    return {date: "date | str | int", Path: "str | Path", dict: "dict[str, Any]"}.get(origin or kind, kind.__name__)
