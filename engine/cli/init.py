"""engine init"""

from pathlib import Path
from typing import Any

import click

from engine.cli.options import HeadedCommand, settings_options
from engine.commands.init.settings import InitSettings


@click.command("init", cls=HeadedCommand)
@click.argument("table")
@click.option("--out", type=Path, default="engine.toml", show_default=True, metavar="FILE", help="A new file.")
@settings_options(InitSettings)
def command(table: str, out: Path, **flags: Any) -> None:
    """Write a settings file for TABLE, with guesses at its columns."""
    settings = InitSettings.load(**flags)
    from engine.commands.init.starting import start

    click.echo(start(table, out, settings))
