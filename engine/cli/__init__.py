"""The `engine` command. Each subcommand is the `command` of the module of its name, which imports its work late."""

import logging
from importlib import import_module
from typing import Any

import click

from connectors.errors import EngineError, suggestion
from connectors.passwords import without_passwords

COMMANDS = (
    *("run", "compare", "report", "score", "explain", "export", "approve", "rollback", "impact", "drift"),
    *("validate", "tune", "lgd", "ecl", "transfer", "init", "ingest", "simulate", "publish", "serve"),
)


class _Refusal(click.ClickException):
    exit_code = 2


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = "Warning: " if record.levelno >= logging.WARNING else ""
        click.echo(label + without_passwords(record.getMessage()), err=True)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            ctx.fail(f"No such command '{cmd_name}'.{suggestion(cmd_name, COMMANDS)}")
        return import_module(f"{__name__}.{cmd_name}").command

    def invoke(self, ctx: click.Context) -> Any:
        handler = _Warnings()
        loggers = [logging.getLogger(package) for package in ("connectors", "engine", "replay")]
        for logger in loggers:
            logger.setLevel(logging.INFO)
            logger.addHandler(handler)
        try:
            return super().invoke(ctx)
        except EngineError as error:
            raise _Refusal(without_passwords(str(error))) from error
        except click.UsageError as error:  # It may quote an address that was put in the wrong place.
            if (safe := without_passwords(error.format_message())) != error.format_message():
                raise click.UsageError(safe, error.ctx) from None
            raise
        finally:
            for logger in loggers:
                logger.removeHandler(handler)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="vintage-engine")
def main() -> None:
    """Adaptive credit scorecards, without look-ahead. Start with: engine run --policy stm"""
