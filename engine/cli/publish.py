"""engine publish"""

from dataclasses import asdict
from typing import Any

import click

from engine.cli.console import print_json, progress_bar
from engine.cli.options import HeadedCommand, json_option, settings_options
from engine.commands.publish.settings import PublishSettings


@click.command("publish", cls=HeadedCommand)
@click.argument("places", nargs=-1, required=True, metavar="[SOURCE] kafka://HOST:PORT/TOPIC")
@settings_options(PublishSettings)
@json_option
def command(places: tuple[str, ...], config: str | None, as_json: bool, **flags: Any) -> None:
    """Send a table's history to a Kafka topic, as JSON or Avro events in the order of their dates.

    SOURCE is anything that `engine run` replays. With none, a simulated mortgage book is sent.
    """
    if len(places) > 2:
        raise click.UsageError("Give one source and one topic. Put a glob in quotes.")
    settings = PublishSettings.load(config, **flags)
    from engine.commands.publish.publishing import publish

    with progress_bar() as progress:
        sent = publish(places[0] if len(places) == 2 else None, places[-1], settings, progress)
    if as_json:
        print_json(asdict(sent))
    else:
        click.echo(f"Sent {sent.events:,} events to {sent.topic}, with outcomes known to {sent.as_of}.")
