"""engine approve"""

from collections.abc import Callable
from typing import Any

import click

from engine.cli.behavioural import behavioural_option, chosen


def person_options(command: Callable[..., Any]) -> Callable[..., Any]:
    command = click.option("--note", default="", help="Why, for the record.")(command)
    command = click.option("--by", metavar="NAME", help="Who decides.  [default: your login]")(command)
    command = behavioural_option(command)
    return click.argument("folder", metavar="DIR")(click.argument("model", required=False)(command))


def print_outcome(model: str, done: bool) -> None:
    click.echo(f"{model} is now the champion." if done else f"The running engine will make {model} the champion.")


@click.command("approve", short_help="Put a challenger in force.")
@person_options
def command(folder: str, model: str | None, by: str | None, note: str, behavioural: bool) -> None:
    """Approve a challenger of a run with --approve manual: MODEL, or the newest that waits."""
    from engine.store.approvals import approve

    print_outcome(*approve(chosen(folder, behavioural), model, by=by, note=note))
