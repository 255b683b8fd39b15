"""engine explain"""

from pathlib import Path
from typing import Any

import click

from engine.cli.behavioural import behavioural_option, chosen
from engine.cli.console import print_json, print_lines, print_table
from engine.cli.options import json_option, settings_options
from engine.core.settings.score import ReasonSettings


@click.command("explain")
@click.argument("folder", metavar="DIR", type=Path)
@click.argument("loan_id")
@behavioural_option
@click.option("--tape", metavar="TAPE", help="With --behavioural: the run's tape, from which any row can be explained.")
@settings_options(ReasonSettings)
@json_option
def command(
    folder: Path, loan_id: str, behavioural: bool, tape: str | None, as_json: bool, config: str | None, **flags: Any
) -> None:
    """Show how a run scored one loan, and why with that model.

    With --behavioural, LOAN_ID@2005-03 names the loan's row of that month.
    Given the folder that `engine ecl` wrote, show the loan's expected loss month by month.
    """
    settings = ReasonSettings.load(config, **flags)
    folder = Path(chosen(folder, behavioural))
    from engine.commands.ecl.account import explain_loss, loss_sections
    from engine.commands.ecl.result import is_provision
    from engine.commands.explain.account import sections
    from engine.commands.explain.explanation import explain

    provision = is_provision(folder)
    explanation = explain_loss(folder, loan_id) if provision else explain(folder, loan_id, settings, tape, config)
    if as_json:
        return print_json(explanation)
    for section in (loss_sections if provision else sections)(explanation):
        if isinstance(section, str):
            print_lines(section, "")
        else:
            print_table(section)
