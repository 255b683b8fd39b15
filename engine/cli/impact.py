"""engine impact"""

from pathlib import Path
from typing import Any

import click

from engine.cli.console import print_json, print_lines, print_table
from engine.cli.options import HeadedCommand, json_option, settings_options
from engine.commands.impact.settings import ImpactSettings


@click.command("impact", cls=HeadedCommand)
@click.argument("run", type=Path)
@settings_options(ImpactSettings)
@json_option
def command(run: Path, as_json: bool, **flags: Any) -> None:
    """Show what a run's models do to applicants.

    Gives who is accepted, what they lose, how protected groups are treated, and who swaps between two models.
    --cut-off and --grades take the place of the run's own.
    """
    settings = ImpactSettings.load(**flags)
    from engine.commands.impact import tables
    from engine.commands.impact.measuring import impact_of

    if not (as_json or settings.page):
        settings = settings.model_copy(update={"page": run / "impact.html"})
    found = impact_of(run, settings)
    if as_json:
        return print_json(found.to_dict())
    for table in (tables.summary(found), *tables.of_groups_and_grades(found), *tables.of_two_models(found)):
        if table:
            print_table(table)
    print_lines(*tables.findings(found), tables.caveats(found), f"Page, with each year: {settings.page}")
