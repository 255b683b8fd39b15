"""engine score"""

import sys
from pathlib import Path
from typing import Any

import click

from connectors.kafka.address import is_topic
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
    settings, model = ScoreSettings.load(**flags), chosen(model, behavioural)
    if is_topic(table):
        if out or settings.out_table:
            raise click.UsageError("A topic's scores go to --scores-topic. Leave --out out.")
        from engine.commands.live.worker import score_topic

        totals = score_topic(model, table, settings)
    else:
        if is_topic(model):
            raise click.UsageError("A topic of models serves a topic of loans. Give a model file or a run folder.")
        from engine.commands.score import write_csv, write_json_lines
        from engine.commands.score_tape import scores_for
        from engine.commands.write_back import destination

        write_back = destination(table, out, settings)
        scores = scores_for(model, table, settings)
        if write_back:
            write_back(scores)
        elif out:
            scores.write(Path(out))
        else:
            return (write_json_lines if as_json else write_csv)(scores, sys.stdout.buffer)
        totals = scores.totals
    if as_json:
        return print_json(totals)
    for name, value in totals.items():
        if isinstance(value, int | str):
            click.echo(f"{name.replace('_', ' ')}: {value:{',' if isinstance(value, int) else ''}}")
