"""engine tune"""

from typing import Any

import click

from engine.cli.console import print_json, print_table, progress_bar
from engine.cli.options import HeadedCommand, json_option, settings_options
from engine.cli.validate import totals_line
from engine.commands.tune.settings import TuneSettings
from engine.html.tables import Table, number

_SHOWN_TRIALS = 10


@click.command("tune", cls=HeadedCommand)
@click.argument("table")
@click.option("--out", default="tuned.toml", show_default=True, metavar="FILE", help="The settings file to write.")
@settings_options(TuneSettings)
@json_option
def command(table: str, out: str, config: str | None, as_json: bool, **flags: Any) -> None:
    """Search for a learner's parameters, and write them as settings for a run."""
    settings = TuneSettings.load(config, **flags)
    from engine.commands.tune.tuning import tune_learner

    with progress_bar() as progress:
        result = tune_learner(table, settings, config, out, progress)
    if as_json:
        print_json(result)
        return
    click.echo(totals_line(result))
    trials, chosen = result["trials"], result["chosen"]["params"]
    rows = [
        [
            str(rank),
            *map(str, trial["params"].values()),
            number(trial["estimate"], ".4f"),
            number(trial["standard_error"], ".4f"),
            "chosen" if trial["params"] == chosen else "",
        ]
        for rank, trial in enumerate(trials, start=1)
        if rank <= _SHOWN_TRIALS or trial["params"] == chosen
    ]
    title = f"The best of {len(trials)} trials of {result['learner']}, validator {result['validator']}"
    print_table(Table(title, ["Rank", *chosen, result["metric"], "Standard error", ""], rows))
    click.echo("These figures chose the parameters, so they flatter them. Judge the model on later loans.")
    click.echo(f"Wrote {out}. Give it to engine run with --config.")
