"""engine run"""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import click

from connectors.passwords import without_passwords
from engine.cli.console import print_json, print_lines, print_table, progress_bar
from engine.cli.options import HeadedCommand, json_option, settings_options
from engine.core.overwriting import new_folder
from engine.core.settings.run import RunSettings
from engine.html.tables import Table, events_read, listed, number

if TYPE_CHECKING:
    from engine.store.reader import Run

# polars reads this as it is imported. Without it, each month of a large tape is put in fresh pages, which is slower.
_REUSE_MEMORY = "dirty_decay_ms:3000,oversize_threshold:0"


@click.command("run", cls=HeadedCommand, short_help="Score loans as they come, watch for drift, and rebuild.")
@click.argument("source", required=False)
@settings_options(RunSettings)
@json_option
def command(source: str | None, as_json: bool, config: str | None, **flags: Any) -> None:
    """Run a policy over loan events.

    SOURCE is a table, a folder or glob of tables, a vintage store, a bucket's or a database's address, or
    kafka://HOST:PORT/TOPIC. With none, it is a simulated mortgage book.
    The same command on the same --out resumes.
    """
    os.environ.setdefault("_RJEM_MALLOC_CONF", _REUSE_MEMORY)
    settings = RunSettings.load(config, **flags)
    from engine.commands.run.running import run_with

    if settings.out is None:
        settings = settings.model_copy(update={"out": new_folder(settings.policy.rpartition(":")[2].lower())})
    with progress_bar() as progress:
        result = run_with(source, settings, progress, config)
    if as_json:
        print_json(
            {
                "folder": result.folder,
                "champion": result.champion,
                "totals": result.totals,
                "vintages": result.vintages.to_dicts(),
            }
        )
    else:
        _print_summary(result, without_passwords(source or "a simulated mortgage book"))
        if source is None:
            click.echo(
                "Next: `engine compare` sets the policies side by side; `engine init FILE` starts on your loans."
            )


def _print_summary(result: Run, source: str) -> None:
    years, totals, settings = result.vintages.to_dicts(), result.totals, result.settings
    rows = [
        (
            f"{year['year']}{'' if year['mature'] else '*'}",
            f"{year['loans']:,}",
            *(number(year[key], ".2%") for key in ("actual", "predicted")),
            number(year["gini"]),
            number(year["log_loss"], ".4f"),
            *(str(year[key]) for key in ("rebuilds", "alarms")),
        )
        for year in years
    ]
    title = f"{settings['policy']} on {source}: defaults within {settings['horizon']} months"
    headers = ("Vintage", "Loans", "Actual", "Predicted", "Gini", "Log loss", "Rebuilds", "Alarms")
    print_table(Table(title, headers, rows))
    if not all(year["mature"] for year in years):
        click.echo("* Not yet mature: measured on those of its loans whose horizon has passed.")
    for year in years:
        if year["note"] and year["mature"]:
            click.echo(f"{year['year']}: {year['note']}.")
    click.echo(f"{events_read(totals)}. Loans scored: {totals['scored']:,}.")
    if totals["unseen_levels"]:
        unseen = ", ".join(f"{name} {loans:,}" for name, loans in totals["unseen_levels"].items())
        print_lines(f"Loans with a level that their model had not seen, given the average: {unseen}.")
    if settings.get("behavioural"):
        click.echo(f"Behavioural scores: {result.folder / 'behaviour'}")
    if result.challengers:
        click.echo(f"Waiting for `engine approve`: {listed(result.challengers[::-1])}.")
    click.echo(f"Report: {result.folder / 'report.html'}" if settings["report"] else f"Run folder: {result.folder}")
