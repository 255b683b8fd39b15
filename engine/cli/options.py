"""Flags, made from the settings that they set."""

from collections.abc import Callable
from typing import Any, Literal, get_args, get_origin

import click
from pydantic.fields import FieldInfo

from engine.settings.base import Settings, flag

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON, for programs.")


def settings_options(settings: type[Settings]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Give a command `--config` and a flag for each setting; pass them all on to `settings.load`.

    A flag left out arrives as None. Settings that are tables stand in the file only.
    A field's `title` is the word that stands for its value in the help.
    """

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        command = click.option("--config", metavar="FILE", help="A TOML file of settings. Flags win over it.")(command)
        for name, field in reversed(settings.model_fields.items()):
            if get_origin(field.annotation) is not dict and field.description:
                command = _option(name, field)(command)
        return command

    return decorate


def _option(name: str, field: FieldInfo) -> Callable[..., Any]:
    help_text = field.description or ""
    listed = get_origin(field.annotation) is tuple
    if not field.is_required() and field.default not in (None, ()) and not isinstance(field.default, bool):
        help_text += f"  [default: {','.join(map(str, field.default)) if listed else field.default}]"
    if field.annotation in (bool, bool | None):
        return click.option(f"{flag(name)}/{flag('no_' + name)}", name, default=None, help=help_text)
    metavar = field.title or "|".join(_choices(field.annotation)) or "VALUE"
    if listed:
        return click.option(
            flag(name),
            name,
            metavar=metavar,
            help=help_text,
            multiple=True,
            callback=lambda _, __, v: ",".join(v) or None,
        )
    return click.option(flag(name), name, metavar=metavar, help=help_text)


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [str(choice) for choice in get_args(annotation)]
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]
