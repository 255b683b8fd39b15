"""engine explain"""

from pathlib import Path
from typing import Any

import click

from engine.cli.console import print_json, print_table
from engine.cli.options import json_option, settings_options
from engine.core.settings.score import ReasonSettings


@click.command("explain")
@click.argument("folder", metavar="DIR", type=Path)
@click.argument("loan_id")
@settings_options(ReasonSettings)
@json_option
def command(folder: Path, loan_id: str, as_json: bool, **flags: Any) -> None:
    """Show how a run scored one loan, and why with that model."""
    settings = ReasonSettings.load(**flags)
    from engine.commands.explain.account import sections
    from engine.commands.explain.explanation import explain

    explanation = explain(folder, loan_id, settings)
    if as_json:
        return print_json(explanation)
    for section in sections(explanation):
        if isinstance(section, str):
            click.echo(section + "\n")
        else:
            print_table(section.title, section.headers, section.rows, section.left)
