"""engine score"""

import sys
from typing import Any

import click

from engine.cli.behavioural import behavioural_option, chosen
from engine.cli.console import print_json
from engine.cli.options import HeadedCommand, json_option, settings_options
from engine.core.settings.score import ScoreSettings


@click.command("score", cls=HeadedCommand)
@click.argument("model")
@click.argument("table")
@click.option(
    "--out", metavar="FILE|URL", help="Write the scores as .csv, .parquet or .jsonl, or to a database; print totals."
)
@behavioural_option
@settings_options(ScoreSettings)
@json_option
def command(model: str, table: str, out: str | None, as_json: bool, behavioural: bool, **flags: Any) -> None:
    """Give each loan's PD, points and adverse reasons.

    MODEL is a model file or a run folder. The scores of TABLE are printed as CSV, unless --out is given.
    With kafka://HOST:PORT/TOPIC for TABLE, this is a scoring worker, and MODEL may be a topic of models.
    """
    settings = ScoreSettings.load(**flags)
    from engine.commands.score.scoring import score

    totals = score(chosen(model, behavioural), table, out, settings, sys.stdout.buffer, as_json)
    if totals is None:
        return None
    if as_json:
        return print_json(totals)
    for name, value in totals.items():
        if isinstance(value, int | str):
            click.echo(f"{name.replace('_', ' ')}: {value:{',' if isinstance(value, int) else ''}}")
