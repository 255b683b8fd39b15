"""Flags, made from the settings that they set."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, get_args, get_origin

import click
from pydantic.fields import FieldInfo

from engine.core.settings.base import Settings, flag

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON, for programs.")

# By the class that declares a setting, in the order of the help. Any other setting comes first.
_HEADINGS = {
    **dict.fromkeys(("LoanColumns", "HistorySettings", "SourceSettings"), "Columns and dates"),
    "TapeSettings": "Tapes and arrears",
    "PolicySettings": "Policy and alarms",
    **dict.fromkeys(("TermsSettings", "DecisionSettings"), "Decisions"),
    "LearningSettings": "Learner",
    **dict.fromkeys(("RecencySettings", "LossSettings"), "Loss given default"),
    "ReadingSettings": "How a table is read",
    **dict.fromkeys(("KafkaSettings", "ConsumerSettings", "LiveSettings"), "Kafka"),
}


class _Flag(click.Option):
    def __init__(self, *arguments: Any, heading: str, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.heading = heading


def flags_by_heading(command: click.Command, ctx: click.Context) -> dict[str, list[tuple[str, str]]]:
    """Each flag's name and help."""
    groups: dict[str, list[tuple[str, str]]] = {heading: [] for heading in ("Options", *_HEADINGS.values())}
    for parameter in command.get_params(ctx):
        if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
            groups[getattr(parameter, "heading", "Options")].append(record)
    return {heading: records for heading, records in groups.items() if records}


class HeadedCommand(click.Command):
    """A command whose help puts its flags under headings."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, records in flags_by_heading(self, ctx).items():
            with formatter.section(heading):
                formatter.write_dl(records)


class HeadedGroup(click.Group):
    command_class = HeadedCommand


def settings_options(settings: type[Settings]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Give a command `--config` and a flag for each setting; pass them all on to `settings.load`.

    A flag left out arrives as None. Settings that are tables stand in the file only.
    A field's `title` is the word that stands for its value in the help.
    """

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        command = click.option("--config", metavar="FILE", help="A TOML file of settings. Flags win over it.")(command)
        for name, field in reversed(settings.model_fields.items()):
            if get_origin(field.annotation) is not dict and name not in settings.UNUSED:
                owner = next(each for each in reversed(settings.__mro__) if name in getattr(each, "model_fields", ()))
                command = _option(name, field, _HEADINGS.get(owner.__name__, "Options"))(command)
        return command

    return decorate


def _option(name: str, field: FieldInfo, heading: str) -> Callable[..., Any]:
    option = partial(click.option, cls=_Flag, heading=heading)
    help_text = field.description or ""
    listed = get_origin(field.annotation) is tuple
    if not field.is_required() and field.default not in (None, ()) and not isinstance(field.default, bool):
        help_text += f"  [default: {','.join(map(str, field.default)) if listed else field.default}]"
    if field.annotation in (bool, bool | None):
        help_text += "  [default: on]" if field.default else ""
        return option(f"{flag(name)}/{flag('no_' + name)}", name, default=None, help=help_text)
    metavar = field.title or "|".join(_choices(field.annotation)) or "VALUE"
    if listed:
        return option(
            flag(name),
            name,
            metavar=metavar,
            help=help_text,
            multiple=True,
            callback=lambda _, __, v: ",".join(v) or None,
        )
    # Many commands have an argument called `table`.
    return option(flag(name), "table_" if name == "table" else name, metavar=metavar, help=help_text)


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [str(choice) for choice in get_args(annotation)]
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]
