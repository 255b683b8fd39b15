"""engine simulate"""

from typing import Any

import click

from engine.cli.console import print_json, progress_bar
from engine.cli.options import json_option, settings_options
from engine.commands.simulate import SimulateSettings


@click.command()
@settings_options(SimulateSettings)
@json_option
def command(config: str | None, as_json: bool, **flags: Any) -> None:
    """Write a simulated mortgage book or tape, with its true PDs and change dates."""
    settings = SimulateSettings.load(config, **flags)
    from replay.simulator import write_book, write_tape

    write = write_tape if settings.tape else write_book
    with progress_bar() as progress:
        store = write(**settings.model_dump(exclude={"tape"}), progress=progress)
    if as_json:
        print_json({"store": store.path, "loans": settings.loans, "as_of": store.as_of})
    else:
        click.echo(f"Wrote {settings.loans:,} simulated loans to {store.path}, with outcomes known to {store.as_of}.")
