"""engine drift"""

from typing import Any

import click

from engine.cli.console import print_json, print_lines, print_table, progress_bar
from engine.cli.options import HeadedCommand, json_option, settings_options
from engine.commands.drift.settings import DriftSettings


@click.command("drift", cls=HeadedCommand)
@click.argument("reference")
@click.argument("current", required=False)
@settings_options(DriftSettings)
@json_option
def command(reference: str, current: str | None, as_json: bool, **flags: Any) -> None:
    """Test two tables for shift, or one in sliding windows.

    Says which kind it finds: in the features, in the outcome rate, or in the link between them.
    """
    settings = DriftSettings.load(**flags)
    from engine.commands.drift.checking import run_tests
    from engine.commands.drift.tables import result_tables

    with progress_bar() as progress:
        report = run_tests([reference] if current is None else [reference, current], settings, progress)
    if as_json:
        print_json(report.to_dict())
    else:
        for table in result_tables(report.comparisons):
            print_table(table)
        print_lines(report.latest.verdict)
    if settings.fail_on_drift and report.drifted:
        raise SystemExit(1)
