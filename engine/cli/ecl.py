"""engine ecl"""

from pathlib import Path
from typing import Any

import click

from engine.cli.console import print_json, print_table, progress_bar
from engine.cli.options import HeadedCommand, json_option, settings_options
from engine.commands.ecl.settings import EclSettings

# The tables for the terminal, and the columns that each does without.
_PRINTED = {
    "Back-test": ("whole_life", "loans", "forecast_loss", "actual_loss", "open_workouts"),
    "Drivers": ("expected_sign", "months", "latest", "source"),
    "Movement": (),
    "Scenario": ("ecl_12m", "ecl_lifetime"),
    "Stage": (),
}


@click.command("ecl", cls=HeadedCommand)
@click.argument("run", type=Path)
@settings_options(EclSettings)
@json_option
def command(run: Path, as_json: bool, **flags: Any) -> None:
    """Work out the expected credit loss of a run's open loans.

    Gives lifetime PDs, stages and the provision under IFRS 9 or CECL, with a report and a workbook.
    """
    settings = EclSettings.load(**flags)
    from engine.commands.ecl.page import headline
    from engine.commands.ecl.provisioning import provide
    from engine.commands.ecl.tables import sheets

    with progress_bar() as progress:
        result = provide(run, settings, progress)
    if as_json:
        return print_json(result.to_dict())
    found = sheets(result)
    for name, without in _PRINTED.items():
        if name in found and (name != "Scenario" or settings.scenario):
            print_table(found[name].as_text(*without))
    said = dict(result.assumptions.iter_rows())
    for topic in ("Discounting", "Loss given default"):
        click.echo(f"{topic}: {said[topic]}")
    click.echo(headline(result))
    click.echo(f"Report: {result.folder / 'report.html'}" if settings.out else "Give --out to keep it, with a report.")
